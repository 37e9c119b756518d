"""Keeps users' text as text in a CSV file that a spreadsheet opens."""

import re

BYTE_ORDER_MARK = "\ufeff"  # without it, Excel misreads names that are not ASCII
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n']")  # noqa: RUF001
_NUMBER_OR_DATE = re.compile(r"[ (]*[.,]?\d[\d .,:/%()eE+-]*")
_KEPT_AS_TYPED = re.compile(r"0|[1-9]\d{0,10}")


def as_text(name: object) -> str:
    """Put an apostrophe before a name that a spreadsheet would run, round or read as a date."""
    text = str(name)
    altered = _NUMBER_OR_DATE.fullmatch(text) and not _KEPT_AS_TYPED.fullmatch(text)
    return f"'{text}" if altered or _FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell
