"""Reads a market graph in whichever format its content shows, and writes one."""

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
    """Read a market graph: our JSON, or the CSV or .pyp2p of Baroche et al. (2019).

    Nothing in a .pyp2p is ever run.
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
    """Write a market whole as .json, or its agents and assets as the .csv of Baroche et al. (2019).

    If a CSV would not give the same market back, an InputWarning says what it lacks.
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
