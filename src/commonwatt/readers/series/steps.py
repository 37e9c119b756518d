"""How long each interval lasts, where a file may have gaps and may change its step."""

import numpy as np

from commonwatt.model.arrays import IntArray
from commonwatt.readers.series.clock import Change
from commonwatt.readers.series.time_text import DAY, HOUR

_SHORTEST_RUN = 3


def commonest(values: IntArray) -> int:
    """Of several that are equally common, the smallest."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def first_uneven(distances: IntArray, step: int | None) -> int | None:
    """Find a distance that is neither a multiple of the step nor a second step, like 10 and 15."""
    finest = step or int(distances.min())
    if not (distances % finest).any():
        return None
    off = distances % (step or commonest(distances)) != 0
    is_second_step = not step and off.sum() >= _SHORTEST_RUN and not (distances % 300).any()
    return None if is_second_step else int(off.argmax())


def steps_from_distances(times: IntArray, at_end: bool) -> IntArray:
    """Give each of two or more sorted, distinct stamps its step.

    A longer distance is a gap, unless it repeats like a step: for a day, or at least three times
    before or after all shorter ones, as when a meter is exchanged.
    """
    distances = np.diff(times)
    finest = int(distances.min())
    if finest == distances.max():
        return np.full(len(times), finest)
    first = np.flatnonzero(np.diff(distances, prepend=0))
    size, count = distances[first], np.diff(first, append=len(distances))
    at_edge = (np.minimum.accumulate(size) == size) | (
        np.minimum.accumulate(size[::-1])[::-1] == size
    )
    repeats = (count >= _SHORTEST_RUN) & (at_edge | (count * size >= DAY))
    is_step = (size == finest) | (repeats & (HOUR % size == 0))
    # A gap takes the step of the side on which its stamp's interval lies.
    runs = np.flatnonzero(is_step)
    order = np.arange(len(size))
    side = np.searchsorted(runs, order) if at_end else np.searchsorted(runs, order, "right") - 1
    nearest = size[runs[np.clip(side, 0, len(runs) - 1)]]
    steps = np.repeat(np.where(size % nearest == 0, nearest, finest), count)
    return np.concatenate([steps[:1], steps] if at_end else [steps, steps[-1:]])


def steps_from_ends(starts: IntArray, lengths: IntArray, changes: list[Change]) -> IntArray:
    """Mend lengths that were read off a wall clock, or that end a second or a minute early."""
    lengths = lengths.copy()
    odd = np.flatnonzero(lengths % 300)
    lengths[odd] += lengths[odd] % 60 == 59
    lengths[odd] += 60 * ((lengths[odd] % 300 == 240) & (lengths[odd] > 600))
    for change in changes:
        stop = int(np.searchsorted(starts, change.at))
        if stop and (to_change := change.at - starts[stop - 1]) <= HOUR:
            last = lengths[np.searchsorted(starts, starts[stop - 1]) : stop]
            last[(last - to_change) % (change.after - change.before) == 0] = to_change
    return lengths
