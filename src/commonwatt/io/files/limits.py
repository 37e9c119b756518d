"""How much is read at most. Each limit is checked before the work that it guards."""

import sys
from collections.abc import Mapping

from commonwatt.core.errors import InputError

FILE_BYTES = 4 * 10**9
UNPACKED_BYTES = 4 * 10**9
PACKING_RATIO = 200
"""Tables pack about 10 to 1. The ratio is checked only beyond `FREELY_UNPACKED_BYTES`."""
FREELY_UNPACKED_BYTES = 100 * 10**6
PACKED_FILES = 20_000
XML_BYTES = 250 * 10**6
SETTINGS_BYTES = 20 * 10**6
MARKET_BYTES = 10**9
PICKLE_BYTES = 100 * 10**6
COLUMNS = 100_000
CELLS = 10**9
WORKBOOK_CELLS = 50 * 10**6
NESTING = 50


def require_within(amount: int, limit: int, unit: str, location: str) -> None:
    if amount > limit:
        raise InputError(
            f"{location}: {amount:,} {unit} are more than the limit of {limit:,}. Check that it is "
            "the right file, and split it by member or by period."
        )


def require_unpackable(packed: int, unpacked: int, location: str) -> None:
    limit = min(UNPACKED_BYTES, max(FREELY_UNPACKED_BYTES, PACKING_RATIO * packed))
    require_within(unpacked, limit, "unpacked bytes", location)


def require_plain(content: object, location: str, keys: tuple[object, ...] = ()) -> None:
    """Refuse settings that are too deep to be walked, or hold a number that no float can."""
    if len(keys) > NESTING:
        fault = f"is nested more than {NESTING} deep. Remove the extra brackets or dots."
    elif isinstance(content, int) and abs(content) > sys.float_info.max:
        fault = "has a number of over 300 digits. Correct it."
    else:
        if isinstance(content, Mapping):
            for key, value in content.items():
                require_plain(value, location, (*keys, key))
        elif isinstance(content, list | tuple):
            for value in content:
                require_plain(value, location, (*keys, None))
        return
    named = [str(key) for key in keys if key is not None]
    raise InputError(f"{location}: {'.'.join(named[:3]) or 'it'} {fault}")
