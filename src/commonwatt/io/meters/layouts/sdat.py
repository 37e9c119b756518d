"""Switzerland's SDAT E66: blocks of numbered observations."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from commonwatt.core.errors import InputError
from commonwatt.io.files.markup import text_at, whole_number
from commonwatt.io.meters.layouts.records import Record, flat_layout, iso_seconds

# The total is split into a grid part and a community part, so adding all three would double it.
_TOTAL, _COMMUNITY = "8716867000030", "2404050010123"
SDAT = flat_layout(
    "ch-sdat-e66",
    "SDAT E66 (Switzerland)",
    "genuine file",
    kinds={
        f"consumption {_TOTAL}": "import",
        f"production {_TOTAL}": "export",
        f"consumption {_COMMUNITY}": "allocated",
        f"production {_COMMUNITY}": "allocated_sales",
        "": None,
    },
    measured="",
)
_SECONDS = {"MIN": 60, "HUR": 3600}


def is_sdat(root: Element) -> bool:
    return root.tag.startswith("ValidatedMeteredData")


def sdat_records(root: Element, name: str) -> Iterator[Record]:
    issued = text_at(root, ".//InstanceDocument/Creation")
    for block in root.iter("MeteringData"):
        side = "Production" if block.find("ProductionMeteringPoint") is not None else "Consumption"
        meter = text_at(block, f"{side}MeteringPoint/VSENationalID")
        channel = f"{side} {text_at(block, 'Product/ID')}"
        try:
            first = iso_seconds(text_at(block, "Interval/StartDateTime"))
            step = _SECONDS[text_at(block, "Resolution/Unit")]
        except (ValueError, KeyError):
            raise InputError(
                f"{name}: the block of {meter!r} has no readable start or resolution. "
                "Ask for the file again."
            ) from None
        step *= whole_number(block, "Resolution/Resolution", name)
        unit = text_at(block, "Product/MeasureUnit")
        for each in block.iter("Observation"):
            start = first + step * (whole_number(each, "Position/Sequence", name) - 1)
            value, quality = text_at(each, "Volume"), text_at(each, "Condition")
            yield Record(
                start,
                start + step,
                meter,
                channel,
                unit,
                value,
                quality,
                "Europe/Zurich",
                0,
                issued,
            )
