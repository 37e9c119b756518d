"""EDIFACT MSCONS, as German grid operators send it: segments, of which each QTY is a value."""

import re
from collections.abc import Iterator

from commonwatt.core.errors import InputError
from commonwatt.io.meters.layouts.records import Record, flat_layout, iso_seconds

MSCONS = flat_layout(
    "de-mscons",
    "EDIFACT MSCONS (Germany)",
    "genuine file",
    kinds={r"^1 \d+ 1 29 \d": "import", r"^1 \d+ 2 29 \d": "export", "": None},
    measured="220",
)
_NO_VALUE = "20"
_TIME = re.compile(r"(\d{8})(\d{4}(?:\d\d)?)([+-]\d\d)?")


def is_mscons(text: bytes) -> bool:
    return text[:100].lstrip().startswith((b"UNA", b"UNB+")) and b"MSCONS" in text[:1000]


def mscons_records(text: str, name: str) -> Iterator[Record]:
    text = text.lstrip()
    marks = text[3:9] if text.startswith("UNA") else ":+.? '"
    meter = code = issued = ""
    quantity: list[str] = []
    times: dict[str, str] = {}
    for number, (tag, *fields) in enumerate(_segments(text, marks), start=1):
        try:
            if tag == ["DTM"]:
                qualifier, written = fields[0][:2]
                issued = _iso(written) if qualifier == "137" else issued
                times[qualifier] = written
                continue
            if quantity and tag != ["STS"]:
                quality, value, unit = [*quantity, "kWh"][:3]
                # Registers have a time of reading in the place of a period.
                if "163" in times and "164" in times:
                    start, end = (iso_seconds(_iso(times[each])) for each in ("163", "164"))
                    value = "" if quality == _NO_VALUE else value.replace(marks[2], ".")
                    yield Record(
                        start, end, meter, code, unit, value, quality, "Europe/Berlin", 0, issued
                    )
                quantity = []
            if tag == ["LOC"] and fields[0] == ["172"]:
                meter = fields[1][0]
            elif tag == ["PIA"] and fields[0] == ["5"]:
                code = fields[1][0]
            elif tag == ["QTY"]:
                quantity, times = [fields[0][0], fields[0][1], *filter(None, fields[0][2:3])], {}
        except (ValueError, IndexError):
            raise InputError(
                f"{name}, segment {number}: this MSCONS segment, or a time before it, is "
                "incomplete. Ask for the file again."
            ) from None
    if quantity or "UNT" not in text[-2000:]:
        raise InputError(f"{name}: this MSCONS message breaks off. Ask for the file again.")


def _segments(text: str, marks: str) -> Iterator[list[list[str]]]:
    """Give each segment's fields, and each field's parts."""
    part, field, _, escape, _, end = map(re.escape, marks.ljust(6, "'"))
    body = re.sub(r"[\r\n]", "", text[9:] if text.startswith("UNA") else text)
    fields: list[list[str]] = [[]]
    for found in re.finditer(rf"((?:{escape}.|[^{part}{field}{end}{escape}])*)(.)", body):
        fields[-1].append(re.sub(rf"{escape}(.)", r"\1", found[1]).strip())
        if found[2] == marks[1]:
            fields.append([])
        elif found[2] != marks[0]:
            yield fields
            fields = [[]]


def _iso(written: str) -> str:
    if not (found := _TIME.fullmatch(written)):
        raise ValueError(written)
    return f"{found[1]}T{found[2]}{found[3] or ''}"
