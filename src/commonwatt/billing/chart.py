"""The geometry of a statement's chart: energy used above the line, energy given below it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from commonwatt.engine.detail import PeriodSums

WIDTH, HEIGHT = 680, 190
LEFT, _TOP, _BOTTOM = 46, 8, 22
_MOST_LABELS, _WIDEST_BAR = 8, 44.0


class Chart(NamedTuple):
    bars: dict[str, str]
    """An SVG path for each kind of energy that the member has."""
    levels: list[tuple[float, str]]
    labels: list[tuple[float, str]]
    zero: float


def draw(sums: PeriodSums, member: int, labels: Sequence[str]) -> Chart:
    bought, imported, sold, exported = (each[:, member] for each in sums[:4])
    used, given = bought + imported, sold + exported
    step = _round_step((used.max() + given.max()) / 7)
    above, below = (math.ceil(each.max() / step - 1e-9) for each in (used, given))
    above = above if above or below else 1
    scale = (HEIGHT - _TOP - _BOTTOM) / ((above + below) * step)
    zero = _TOP + above * step * scale
    slot = (WIDTH - LEFT) / len(labels)
    width, middles = min(0.8 * slot, _WIDEST_BAR), LEFT + slot * (np.arange(len(labels)) + 0.5)
    stacks = {
        "bought": (bought, bought),
        "imported": (used, imported),
        "sold": (0 * sold, sold),
        "exported": (-sold, exported),
    }
    bars = {
        name: "".join(
            f"M{x - width / 2:.1f} {zero - top * scale:.1f}"
            f"h{width:.1f}v{kwh * scale:.1f}h-{width:.1f}z"
            for x, top, kwh in zip(middles, tops, heights, strict=True)
            if kwh > 0
        )
        for name, (tops, heights) in stacks.items()
        if heights.max() >= 0.0005
    }
    levels = [
        (round(zero - n * step * scale, 1), f"{abs(n) * step:,.10g}")
        for n in range(-below, above + 1)
    ]
    every = math.ceil(len(labels) / _MOST_LABELS)
    shown = [(round(float(x), 1), label) for x, label in zip(middles, labels, strict=True)][::every]
    return Chart(bars, levels, shown, round(zero, 1))


def _round_step(least: float) -> float:
    least = max(least, 0.001)
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
