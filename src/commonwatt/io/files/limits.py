"""How much is read at most. Each limit is checked before the work that it guards."""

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


def require_within(amount: int, limit: int, unit: str, location: str) -> None:
    if amount > limit:
        raise InputError(
            f"{location}: {amount:,} {unit} are more than the limit of {limit:,}. Check that it is "
            "the right file, and split it by member or by period."
        )


def require_unpackable(packed: int, unpacked: int, location: str) -> None:
    limit = min(UNPACKED_BYTES, max(FREELY_UNPACKED_BYTES, PACKING_RATIO * packed))
    require_within(unpacked, limit, "unpacked bytes", location)
