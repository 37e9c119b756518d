"""Bars of a member's local and other energy. Positions are fractions of the plot's size."""

import math
from decimal import Decimal
from itertools import groupby
from typing import Any

from commonwatt.billing.accounts import rounded
from commonwatt.billing.documents.language import Language
from commonwatt.billing.documents.model import Document
from commonwatt.billing.statement import round_step

_COLOURS = {"invoice": ("#0072b2", "#b9d7ea"), "self-billed": ("#c77700", "#f5dcae")}
_MAX_DAILY_BARS, _MAX_LABELS, _LEVELS = 92, 6, 4
_WIDTH, _HEIGHT, _WIDEST_BAR = 1100, 240, 70


def chart(document: Document, language: Language) -> dict[str, Any] | None:
    energy = document.energy
    if not energy or (whole := sum(energy.local) + sum(energy.grid)) < 0.0005:
        return None
    bars = list(zip(document.days, energy.local, energy.grid, strict=True))
    unit, skeleton = ("day", "MMMd") if len(bars) <= _MAX_DAILY_BARS else ("month", "yMMM")
    if unit == "month":
        months = (list(days) for _, days in groupby(bars, lambda bar: bar[0].month))
        bars = [(own[0][0], sum(b[1] for b in own), sum(b[2] for b in own)) for own in months]
    peak = max(local + grid for _, local, grid in bars)
    step = round_step(peak / _LEVELS)
    levels = math.ceil(peak / step)
    slot, scale = _WIDTH / len(bars), _HEIGHT / (levels * step)
    width = min(0.8 * slot, _WIDEST_BAR)
    local_bars = grid_bars = ""
    for at, (_, local, grid) in enumerate(bars):
        foot = f"M{slot * (at + 0.5) - width / 2:.0f} {_HEIGHT}h{width:.0f}"
        local_bars += f"{foot}v{-local * scale:.1f}h-{width:.0f}z"
        grid_bars += f"{foot}v{-(local + grid) * scale:.1f}h-{width:.0f}z"
    rules = "".join(f"M0 {_HEIGHT * level / levels:.0f}H{_WIDTH}" for level in range(levels))
    words, (dark, light) = language.words["chart"][document.kind], _COLOURS[document.kind]
    share = language.percent(rounded(sum(energy.local) / whole, 2))
    labelled = range(0, len(bars), math.ceil(len(bars) / _MAX_LABELS))
    return {
        "title": words[unit],
        "share": words["share"].format(share=share),
        "legend": [(dark, words["local"]), (light, words["grid"])],
        "svg": (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}">'
            f'<path stroke="#dde2e6" stroke-width="2" d="{rules}"/>'
            f'<path fill="{light}" d="{grid_bars}"/><path fill="{dark}" d="{local_bars}"/>'
            f'<path stroke="#55636d" stroke-width="3" d="M0 {_HEIGHT}H{_WIDTH}"/></svg>'
        ),
        "levels": [
            (1 - level / levels, language.number(Decimal(f"{level * step:.6g}")))
            for level in range(1, levels + 1)
        ],
        "ticks": [
            ((at + 0.5) / len(bars), language.tick(bars[at][0], skeleton)) for at in labelled
        ],
    }
