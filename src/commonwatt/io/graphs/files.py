"""Reads a market graph in whichever format its content shows, and writes one."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from commonwatt.core.errors import InputError, InputWarning
from commonwatt.core.facade import changed, data_of
from commonwatt.io.atomic import write_file
from commonwatt.io.files import limits
from commonwatt.io.files.notes import NoDataError, Notes
from commonwatt.io.files.sources import Source, read_source, to_utf8, unpack
from commonwatt.io.graphs.native import json_pieces, parse_json
from commonwatt.io.graphs.pyp2p import parse_pyp2p
from commonwatt.io.graphs.table import csv_text, lost_in_csv, parse_csv
from commonwatt.model.graph.market import Market, require_market

_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_HINT = "Give a market as JSON, as CSV in UTF-8, or as a .pyp2p."


def read_market(path: str | PathLike[str]) -> Market:
    """Read a market graph from a file.

    Parameters
    ----------
    path : str or path
        JSON as `write_market` writes it, or the CSV or .pyp2p format of [1]_. The file may
        be gzipped. A .pyp2p is read as data, so nothing in it is ever run.

    Returns
    -------
    Market
        A CSV holds no links, so its agents are linked in their communities, or else as a
        pool. The market's `notes` say what was changed or left out.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no valid market.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import commonwatt as cw
    >>> text = '''{"format": 1,
    ...  "agents": [{"name": "mill", "assets": [{"min_kw": 0, "max_kw": 5, "b": 0.1}]},
    ...             {"name": "inn", "assets": [{"min_kw": -3, "max_kw": -3}]}],
    ...  "links": [{"first": "mill", "second": "inn"}]}'''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "valley.json").write_text(text)
    ...     cw.read_market(Path(folder, "valley.json"))
    <Market 'valley': 2 agents, 2 assets, 1 link>
    """
    path, notes = Path(path), Notes()
    source = read_source(path, str(path), limits.MARKET_BYTES)
    if source.is_zip:
        raise InputError(f"{path}: this is a workbook or a zip archive. {_HINT}")
    data = next(unpack(source), source).data
    is_pickle = bool(_PICKLE.match(data)) or path.suffix.lower() == ".pyp2p"
    max_bytes = limits.PICKLE_BYTES if is_pickle else limits.MARKET_BYTES
    limits.require_within(len(data), max_bytes, "bytes", str(path))
    if not is_pickle:
        try:
            data = to_utf8(Source(str(path), data), None, notes)
        except NoDataError:
            raise InputError(f"{path}: this is not text in a known encoding. {_HINT}") from None
    if is_pickle or path.suffix.lower() == ".json" or re.match(rb"\s*\{", data):
        try:
            market = (
                parse_pyp2p(data, path.stem) if is_pickle else parse_json(data.decode(), path.stem)
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    else:
        market = parse_csv(data, str(path), path.stem)
    return changed(market, notes=(*notes.all, *data_of(market).notes))


def write_market(market: Market, path: str | PathLike[str]) -> Path:
    """Write a market graph to a file.

    Parameters
    ----------
    market : Market
        The market to write.
    path : str or path
        A .json file holds the whole market. A .csv file holds only the agents and their
        assets, in the format of [1]_. An existing file is replaced.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If the name ends in neither .json nor .csv, or the file cannot be written.

    Warns
    -----
    InputWarning
        If a CSV loses something, such as links or fees.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> market = cw.Market([farm, bakery], [("farm", "bakery")], fee=0.01)
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     file = cw.write_market(market, f"{folder}/market.json")
    ...     cw.read_market(file).fee
    0.01
    """
    require_market(market)
    path = Path(path)
    pieces, lost = market_content(market, path)
    if lost:
        warnings.warn(f"{path}: a CSV cannot hold {lost}. JSON does.", InputWarning, stacklevel=2)
    return write_file(path, pieces)


def market_content(market: Market, path: Path) -> tuple[Iterable[str], str]:
    """Give the text for a file of that name, and what it cannot hold."""
    if path.suffix.lower() not in (".json", ".csv"):
        raise InputError(f"{path}: end the name with .json or .csv.")
    if path.suffix.lower() == ".csv":
        return [csv_text(market)], lost_in_csv(market)
    return json_pieces(market), ""
