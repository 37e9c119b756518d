"""`compare`: the engine's ranking, joined to the report that sits a floor above the engine."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.engine.blocks import Blocks
from commonwatt.engine.ranking import Choices, Ranking, rank_designs
from commonwatt.engine.run import Progress
from commonwatt.engine.seeds import seeds_from
from commonwatt.engine.yardsticks import Yardsticks
from commonwatt.model.community import Community
from commonwatt.report.files import write_file, write_files
from commonwatt.report.page import render_page
from commonwatt.report.tables import csv_files


class Comparison(Ranking):
    """Several designs on one community: `summary`, `savings`, `notes`, and `outcomes` by label."""

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report: one file that works offline."""
        return write_file(Path(path), [render_page(self)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write report.html, summary.csv, members.csv, intervals.csv and stability.csv.

        With batteries or flexible load there is also storage.csv, with sampled shares
        confidence.csv, with lines lines.csv and overloads.csv, with several seeds spread.csv, and
        under encryption traffic.csv.
        """
        return write_files(Path(folder), {"report.html": [render_page(self)], **csv_files(self)})


def compare(
    community: Community,
    mechanisms: Choices = None,
    *,
    dispatch: str = "self",
    congestion: str | None = None,
    seed: int = 0,
    seeds: int | Iterable[int] = 1,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Clear the market under several designs, and rank them.

    Args:
        community: Who trades.
        mechanisms: A list of names (`"pool"`, `"imr:weight=0.3"`), functions, or pairs of either
            and a dict of options; or a dict of these by label. By default, the whole catalogue.
        congestion: How to keep trades within the lines' limits, for every design that does not
            say so itself.
        seeds: How many to try, from `seed` upward, or a list of them. With several, `summary`
            holds means and `spread` their intervals.
        dispatch, seed, threads, progress: As for `clear`.
    """
    blocks = Blocks.of(community, seed, threads)
    yardsticks, tried = (
        Yardsticks(blocks, Dispatch.of(dispatch, community)),
        seeds_from(blocks.seed, seeds),
    )
    return Comparison(**vars(rank_designs(yardsticks, mechanisms, tried, congestion, progress)))


def compare_for_report(
    community: Community, mechanisms: Choices, progress: Progress, **settings: Any
) -> Comparison:
    """Compare and check stability, with one progress that leaves a tenth for the report."""
    comparison = compare(
        community,
        mechanisms,
        progress=lambda label, done: progress(f"Clearing {label}", 0.7 * done),
        **settings,
    )
    for done, (label, outcome) in enumerate(comparison.outcomes.items()):
        progress(f"Checking the stability of {label}", 0.7 + 0.2 * done / len(comparison.outcomes))
        _ = outcome.stability, outcome.shapley_distance
    progress("Writing the report", 0.9)
    return comparison
