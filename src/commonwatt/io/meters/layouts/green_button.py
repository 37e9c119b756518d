"""Green Button: an Atom feed whose entries are joined by links."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from commonwatt.core.errors import InputError
from commonwatt.io.files.markup import text_at, whole_number
from commonwatt.io.meters.layouts.records import Record, flat_layout, scaled

GREEN_BUTTON = flat_layout(
    "green-button",
    "Green Button (North America)",
    "published example",
    kinds={"^1$": "import", "^19$": "export", "": None},
    measured="0|14|17|18|19",
)
_UNITS = {"72": "Wh", "38": "W"}
_PER_INTERVAL = ("", "0", "4", "12")
# By hours behind UTC, and whether there is summer time.
_ZONES = {
    (4, True): "America/Halifax",
    (5, True): "America/New_York",
    (6, True): "America/Chicago",
    (7, True): "America/Denver",
    (8, True): "America/Los_Angeles",
    (9, True): "America/Anchorage",
    (7, False): "America/Phoenix",
    (10, False): "Pacific/Honolulu",
}


def is_green_button(root: Element) -> bool:
    return root.find(".//IntervalBlock") is not None


def green_button_records(root: Element, name: str) -> Iterator[Record]:
    entries, zone = root.findall(".//entry"), _zone(root, name)
    points = [each for each in entries if each.find("content/UsagePoint") is not None]
    readings = [each for each in entries if each.find("content/MeterReading") is not None]
    types = [each for each in entries if each.find("content/ReadingType") is not None]
    for entry in entries:
        if entry.find("content/IntervalBlock") is None:
            continue
        context = _parent(entry, readings)
        related = [] if context is None else _links(context, "related")
        linked = [each for each in types if set(_links(each, "self")) & set(related)] or types
        if len(linked) != 1:
            raise InputError(
                f"{name}: an IntervalBlock is linked to no single ReadingType, so its unit and "
                "direction are unknown. Download the file again."
            )
        facts = linked[0].findall("content/ReadingType")[0]
        unit = _UNITS.get(text_at(facts, "uom"))
        if unit is None or text_at(facts, "accumulationBehaviour") not in _PER_INTERVAL:
            continue
        point = _parent(entry, points) if len(points) > 1 else None
        meter = (
            "" if point is None else f"usage point {_links(point, 'self')[0].rpartition('/')[2]}"
        )
        flow = text_at(facts, "flowDirection") or "1"
        power = whole_number(facts, "powerOfTenMultiplier", name, default=0)
        for each in entry.iter("IntervalReading"):
            start = whole_number(each, "timePeriod/start", name)
            end = start + whole_number(each, "timePeriod/duration", name)
            value, quality = text_at(each, "value"), text_at(each, "ReadingQuality/quality")
            yield Record(start, end, meter, flow, unit, scaled(value, power), quality, zone)


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.findall("link") if link.get("rel") == relation]


def _parent(entry: Element, candidates: list[Element]) -> Element | None:
    """A resource's address begins with that of the one it belongs to."""
    own = [*_links(entry, "self"), *_links(entry, "up")]
    for candidate in candidates:
        stems = tuple(f"{address}/" for address in _links(candidate, "self"))
        if any(each.startswith(stems) or each in _links(candidate, "related") for each in own):
            return candidate
    return None


def _zone(root: Element, name: str) -> str:
    local = root.find(".//LocalTimeParameters")
    if local is None:
        return "UTC"
    behind, rest = divmod(-whole_number(local, "tzOffset", name, default=0), 3600)
    has_summer = whole_number(local, "dstOffset", name, default=0) != 0
    return "UTC" if rest else _ZONES.get((behind, has_summer), "UTC")
