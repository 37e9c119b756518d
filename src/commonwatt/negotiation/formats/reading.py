"""Tells the formats apart by their content."""

import re
from os import PathLike
from pathlib import Path

from commonwatt.model.errors import InputError
from commonwatt.negotiation.formats.native import parse_json
from commonwatt.negotiation.formats.pyp2p import parse_pyp2p
from commonwatt.negotiation.formats.table import parse_csv
from commonwatt.negotiation.market import Market
from commonwatt.readers.files import limits
from commonwatt.readers.files.notes import NoDataError, Notes
from commonwatt.readers.files.sources import Source, read_source, unpack
from commonwatt.readers.files.text import to_utf8

_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_MEND = "Give a market as JSON, as CSV in UTF-8, or as a .pyp2p."


def read_market(path: str | PathLike[str]) -> Market:
    """Read a market graph: our JSON, or the CSV or .pyp2p of Baroche et al. (2019).

    Nothing in a .pyp2p is ever run.
    """
    path, notes = Path(path), Notes()
    source = read_source(path, str(path), limits.MARKET_BYTES)
    if source.is_zip:
        raise InputError(f"{path}: this is a workbook or a zip archive. {_MEND}")
    data = next(unpack(source), source).data
    is_pickle = bool(_PICKLE.match(data)) or path.suffix.lower() == ".pyp2p"
    most = limits.PICKLE_BYTES if is_pickle else limits.MARKET_BYTES
    limits.require_within(len(data), most, "bytes", str(path))
    if not is_pickle:
        try:
            data = to_utf8(Source(str(path), data), None, notes)
        except NoDataError:
            raise InputError(f"{path}: this is not text in a known encoding. {_MEND}") from None
    if is_pickle or path.suffix.lower() == ".json" or re.match(rb"\s*\{", data):
        try:
            market = (
                parse_pyp2p(data, path.stem) if is_pickle else parse_json(data.decode(), path.stem)
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    else:
        market = parse_csv(data, str(path), path.stem)
    return market._with(_notes=(*notes.all, *market._notes))
