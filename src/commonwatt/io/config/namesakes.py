"""Files that name no meter and may be one member's: a copy, a correction, or the next month."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches

import numpy as np

from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.time_text import HOUR

_MOST_PROBES, _PROBE_LENGTH, _MOST_COMPARED = 100_000, 4, 50


def warn_of_namesakes(channels: Iterable[Channel], notes: Notes) -> None:
    """Each such file is named after itself, and so would become one more member."""
    unnamed = [each for each in channels if each.named_by_file and each.extent()]
    _warn_of_twins(unnamed, notes)
    _warn_of_sequels([each for each in unnamed if each.kind == "import"], notes)


def _warn_of_twins(channels: Sequence[Channel], notes: Notes) -> None:
    seen: dict[tuple[str, int, bytes], Channel] = {}
    for channel in channels:
        probes = _probes(channel, _MOST_PROBES // len(channels))
        for twin in dict.fromkeys([seen.setdefault(each, channel) for each in probes]):
            if twin.meter != channel.meter and (agreement := _agreement(channel, twin)) >= 0.8:
                notes.add(
                    channel.source,
                    f"it has {'' if agreement == 1 else 'mostly '}the same readings as "
                    f"{twin.source}, but counts as another meter. If one is a copy or outdated, "
                    "remove it, or give both one `meter`.",
                    warning=True,
                )
                break


def _probes(channel: Channel, most: int) -> Iterator[tuple[str, int, bytes]]:
    """Give the total, and a few readings every six hours. Two homes share none of these."""
    if total := np.nansum(channel.values):
        yield channel.kind, int(channel.starts[0]), total.tobytes()
    for at in np.flatnonzero(channel.starts % (6 * HOUR) < channel.seconds)[-most - 1 :]:
        values = channel.values[at : at + _PROBE_LENGTH]
        if len(set(values[values > 0])) == _PROBE_LENGTH:
            yield channel.kind, int(channel.starts[at]), values.tobytes()


def _agreement(one: Channel, other: Channel) -> float:
    _, here, there = np.intersect1d(one.starts, other.starts, return_indices=True)
    first, second = one.values[here], other.values[there]
    telling = first + second > 0
    return float(np.mean(first[telling] == second[telling])) if telling.any() else 0.0


def _warn_of_sequels(channels: Sequence[Channel], notes: Notes) -> None:
    """Of the files that end before one begins, name that with the most similar name."""
    spans = {each: extent for each in channels if (extent := each.extent())}
    by_end = sorted(spans, key=lambda each: -spans[each][1])
    sequels = [each for each in channels if spans[by_end[-1]][1] <= spans[each][0]]
    for later in sequels[:_MOST_COMPARED]:
        earlier = {
            each.meter: each
            for each in by_end
            if spans[each][1] <= spans[later][0] and each.meter != later.meter
        }
        if not earlier:
            continue
        undated = _without_digits(later.meter)
        alike = [name for name in earlier if undated and _without_digits(name) == undated]
        alike = alike or get_close_matches(later.meter, [*earlier][:_MOST_COMPARED], 1)
        first = earlier[next(iter(alike or earlier))]
        entry = f"{{ file = {_quoted(later.source)}, meter = {_quoted(first.meter)} }}"
        notes.add(
            later.source,
            f"it begins after {first.source} ends, and neither names a meter, so they count as "
            f"two members. If they are one, add {entry} to `meters`, or keep each member's files "
            'in a folder and set meter = "{folder}".',
            warning=bool(alike),
        )


def _without_digits(name: str) -> str:
    return re.sub(r"[\d\W_]+", "", name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
