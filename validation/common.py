"""Where the validations' data lies, and how their tables are written."""

import os
import sys
from pathlib import Path

import commonwatt as cw

EXAMPLE = Path(cw.__file__).with_name("example")


def reference_folder() -> Path:
    """Give the folder of other people's data, or else end without a failure."""
    if not (folder := os.environ.get("COMMONWATT_REFERENCE_DATA")):
        print(f"{sys.argv[0]} is skipped: COMMONWATT_REFERENCE_DATA is not set.", file=sys.stderr)
        sys.exit(0)
    return Path(folder)


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + "\n"
