"""The CSV of Baroche et al. (2019): a row an asset, and no links."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from commonwatt.core.errors import InputError, listing, suggestion
from commonwatt.core.facade import changed, data_of
from commonwatt.io.files.cells import clean
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.meters.series.numbers import plain_numbers
from commonwatt.io.tables import BYTE_ORDER_MARK, as_text, from_text
from commonwatt.model.graph.agents import Agent, Asset, checked_asset
from commonwatt.model.graph.market import Market
from commonwatt.model.graph.topologies import Layout, with_communities

COLUMNS = ("Agent", "Type", "Name", "Energy", "Community", "Pmin", "Pmax", "a", "b")
_NUMBERS = ("Pmin", "Pmax", "a", "b")
_TELLING = {"consumer", "producer", "pmin"}
_WHOLE = re.compile(r"(\d+)(?:[.,]0*)?")


def parse_csv(data: bytes, location: str, stem: str) -> Market:
    """Lay the agents out in connected communities, or as a pool if the file names none."""
    lines, rows, notes = _rows(data, location)
    numbers = plain_numbers([row[key] for row in rows for key in _NUMBERS]).reshape(-1, 4)
    assets: dict[str, list[Asset]] = defaultdict(list)
    said: dict[str, dict[str, str]] = {"Name": {}, "Community": {}}
    for line, row, values in zip(lines, rows, numbers, strict=True):
        where, agent = f"{location}, line {line}", _plain(row["Agent"])
        if not agent:
            raise InputError(f"{where}: Agent is empty. Give the number of the asset's owner.")
        for key in np.array(_NUMBERS)[np.isnan(values)]:
            raise InputError(
                f"{where}: {row[key]!r} in column {key} is not a number, or its decimal mark is "
                "unclear. Write it like 1.25, without a unit, and the same way throughout."
            )
        min_kw, max_kw, a, b = values.tolist()
        asset = Asset(min_kw=min_kw, max_kw=max_kw, a=a, b=b, name=from_text(row.get("Energy", "")))
        assets[agent].append(checked_asset(asset, where))
        if row.get("Type", "").casefold() == "consumer" and min_kw >= 0 and max_kw > 0:
            raise InputError(
                f"{where}: a Consumer has the bounds {min_kw:g} to {max_kw:g} kW. Consumption is "
                f"negative: write {-max_kw:g} and {-min_kw:zg}."
            )
        name, community = from_text(row.get("Name", "")), _plain(row.get("Community", ""))
        for key, text in (("Name", name), ("Community", community)):
            earlier = said[key].get(agent, "")
            if earlier and text not in (earlier, ""):
                raise InputError(
                    f"{where}: agent {agent} has the {key} {text!r} here and {earlier!r} above. "
                    "Keep one, or give the two different numbers under Agent."
                )
            said[key][agent] = earlier or text

    names, renamed = distinct_names(
        {key: name or ("" if key.isdecimal() else key) for key, name in said["Name"].items()}
    )
    homes = {
        agent: f"Community {home}" if home.isdecimal() else home or None
        for agent, home in said["Community"].items()
    }
    agents = [Agent(names[agent], owned, community=homes[agent]) for agent, owned in assets.items()]
    layout = _layout_for(agents)
    try:
        market = Market(agents, name=stem).laid_out(layout)
    except InputError as error:
        raise InputError(f"{location}: {error}") from None
    in_words = "connected communities" if layout == "community" else "a pool"
    return changed(
        market,
        notes=(*notes, *renamed),
        link_notes=(
            f"The file has no links, so its agents are laid out as {in_words}.",
            *market.notes,
        ),
    )


def csv_text(market: Market) -> str:
    """An agent without assets gets one that is fixed at zero."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for number, agent in enumerate(with_communities(market.agents, data_of(market).links)):
        home = as_text(re.sub(r"^Community (?=[1-9]\d*$)", "", agent.community or ""))
        for asset in agent.assets or [Asset(min_kw=0.0, max_kw=0.0)]:
            kind = "Consumer" if asset.min_kw + asset.max_kw < 0 else "Producer"
            texts = (kind, as_text(agent.name), as_text(asset.name), home)
            writer.writerow([number, *texts, asset.min_kw, asset.max_kw, asset.a, asset.b])
    written = text.getvalue()
    return written if written.isascii() else BYTE_ORDER_MARK + written


def lost_in_csv(market: Market) -> str:
    """Name what would differ in the market that is read back; nothing if it would trade alike."""
    again = market.laid_out(_layout_for(with_communities(market.agents, data_of(market).links)))
    links, links_again = (
        {(frozenset(link[:2]), link[-1]) for link in each.links.itertuples(index=False)}
        for each in (market, again)
    )
    lost = (
        ("these links", links != links_again),
        ("the links' costs and capacities", data_of(market).links.has_terms.any()),
        ("fees", market.fee or market.community_fee),
    )
    return " or ".join(what for what, applies in lost if applies)


def _layout_for(agents: Iterable[Agent]) -> Layout:
    return "community" if any(agent.community for agent in agents) else "pool"


def _rows(data: bytes, location: str) -> tuple[list[int], list[dict[str, str]], list[str]]:
    """Give the rows under the header with their line numbers, and notes on what is passed over."""
    grid = DelimitedTable(location, data, lambda cell: cell.casefold() in _TELLING)
    known = {name.casefold(): name for name in COLUMNS}
    header = max(grid.top, key=lambda cells: len(known.keys() & map(str.casefold, cells)))
    titles = [known.get(cell.casefold(), cell) for cell in header]
    for name in COLUMNS:
        if titles.count(name) > 1:
            raise InputError(f"{location}: the column {name} appears twice. Keep one.")
        if name in ("Agent", *_NUMBERS) and name not in titles:
            near = suggestion(name, filter(None, titles)).replace("Did you mean", "Is it")
            raise InputError(
                f"{location}: there is no column {name}. {near + ' ' if near else ''}A market is "
                f"JSON, a .pyp2p, or a table with the columns {','.join(COLUMNS)}."
            )
    lines, rows, under_header = [], [], False
    for line, raw in grid.records():
        cells = [clean(cell) for cell in raw]
        cells += [""] * (len(header) - len(cells))
        if cells[: len(header)] == header:
            under_header = True
        elif under_header and any(cells):
            if any(cell for at, cell in enumerate(cells) if at and not any(header[at:])):
                raise InputError(
                    f"{location}, line {line}: there are more cells than the header has names. "
                    "Between commas, write decimals with a point, and put names in quotes."
                )
            lines.append(line)
            rows.append(dict(zip(titles, cells, strict=False)))
    if not rows:
        raise InputError(
            f"{location}: there is nothing under the header. Add a row for each asset."
        )
    others = [title for title in titles if title and title not in COLUMNS]
    return lines, rows, [f"{location}: the column {title!r} is not used." for title in others]


def _plain(cell: str) -> str:
    """A spreadsheet may have made 1.0 of 1."""
    whole = _WHOLE.fullmatch(cell)
    return whole[1] if whole else from_text(cell)


def distinct_names(by_number: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """Add the number to each name that is shared, and give a note if one was."""
    counts = Counter(by_number.values())
    names = {
        number: f"{name} ({number})" if counts[name] > 1 and name else name or f"Agent {number}"
        for number, name in by_number.items()
    }
    changed = [names[number] for number, name in by_number.items() if name and counts[name] > 1]
    note = f"Agents with different numbers share a name, so they are called {listing(changed)}."
    return names, [note] if changed else []
