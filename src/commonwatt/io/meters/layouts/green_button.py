"""Green Button: an Atom feed whose entries are joined by links."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.markup import text_at, whole_number
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.layouts.records import Record, flat_layout

GREEN_BUTTON = flat_layout(
    "green-button",
    "Green Button (North America)",
    "genuine file",
    kinds={"^1$": "import", "^19$": "export", "^4$": "net"},
    measured="0|14|17|18|19",
)
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "import", "19": "export", "4": "net energy"}
_ELECTRICITY = ("", "0", "1", "2")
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


def green_button_records(root: Element, name: str, notes: Notes) -> Iterator[Record]:
    """Demand is read only without energy, and a net channel only without both directions."""
    left_out: set[str] = set()
    records = list(_all_records(root, name, left_out))
    channels = {(each.meter, each.channel, each.unit) for each in records}
    unwanted = set()
    for meter, flow, unit in channels:
        own = {other for owner, other, its_unit in channels if (owner, its_unit) == (meter, "Wh")}
        if unit == "W" and own:
            left_out.add("demand")
        elif (flow == "4" and own >= {"1", "19"}) or (flow != "4" and "4" in own and len(own) < 3):
            left_out.add(f"{_FLOWS[flow]}, which the other channels contain")
        else:
            continue
        unwanted.add((meter, flow, unit))
    if left_out:
        notes.add(name, f"these channels are left out: {listing(sorted(left_out))}.")
    return (each for each in records if (each.meter, each.channel, each.unit) not in unwanted)


def _why_unread(facts: Element, point: Element | None) -> str | None:
    service = "" if point is None else text_at(point, "content/UsagePoint/ServiceCategory/kind")
    if text_at(facts, "commodity") not in _ELECTRICITY or service not in ("", "0"):
        return "gas or water"
    if (unit := text_at(facts, "uom")) not in _UNITS:
        return f"unit code {unit}"
    if text_at(facts, "accumulationBehaviour") not in _PER_INTERVAL:
        return "register readings"
    flow = text_at(facts, "flowDirection") or "1"
    return None if flow in _FLOWS else f"flow direction {flow}"


def _all_records(root: Element, name: str, left_out: set[str]) -> Iterator[Record]:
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
        if why := _why_unread(facts, _parent(entry, points)):
            left_out.add(why)
            continue
        unit = _UNITS[text_at(facts, "uom")]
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
            yield Record(start, end, meter, flow, unit, _scaled(value, power), quality, zone)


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


def _scaled(number: str, power_of_ten: int) -> str:
    is_plain = re.fullmatch(r"[+-]?\d+(\.\d+)?", number)
    return f"{number}e{power_of_ten}" if is_plain and power_of_ten else number
