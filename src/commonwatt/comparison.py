"""`compare`: the engine's ranking, joined to the report that sits a floor above the engine."""

from os import PathLike
from pathlib import Path

from commonwatt.engine.blocks import Blocks
from commonwatt.engine.ranking import Choices, Ranking, rank_designs
from commonwatt.engine.run import Progress
from commonwatt.model.community import Community
from commonwatt.report.files import write_files
from commonwatt.report.page import render_page
from commonwatt.report.tables import csv_files


class Comparison(Ranking):
    """Several designs on one community: `summary`, `savings`, `notes`, and `outcomes` by label."""

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report: one file that works offline."""
        path = Path(path)
        return write_files(path.parent, {path.name: [render_page(self)]})[0]

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write report.html, summary.csv, members.csv and intervals.csv."""
        return write_files(Path(folder), {"report.html": [render_page(self)], **csv_files(self)})


def compare(
    community: Community,
    mechanisms: Choices = None,
    *,
    dispatch: str = "self",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Clear the market under several designs, and rank them.

    Args:
        community: Who trades.
        mechanisms: A list of names (`"pool"`, `"imr:weight=0.3"`), functions, or pairs of either
            and a dict of options; or a dict of these by label. By default, the whole catalogue.
        dispatch, seed, threads, progress: As for `clear`.
    """
    blocks = Blocks.of(community, dispatch, seed, threads)
    return Comparison(community, rank_designs(blocks, mechanisms, progress))
