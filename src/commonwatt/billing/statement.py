"""One member's statement: a page that prints, and holds nothing of anyone else."""

import hashlib
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import jinja2
import numpy as np

from commonwatt.analysis.detail import PeriodSums
from commonwatt.analysis.outcome import Outcome
from commonwatt.billing.accounts import BOUGHT, FEE, IMPORTED, Account
from commonwatt.billing.caveats import reasons_not_to_bill
from commonwatt.billing.periods import Parts, period_in_words
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import show_step

WIDTH, HEIGHT = 680, 190
LEFT, _TOP, _BOTTOM = 46, 8, 22
_MAX_LABELS, _WIDEST_BAR = 8, 44.0


class Chart(NamedTuple):
    bars: dict[str, str]
    """An SVG path for each kind of energy that the member has."""
    levels: list[tuple[float, str]]
    labels: list[tuple[float, str]]
    zero: float


def draw(sums: PeriodSums, member: int, labels: Sequence[str]) -> Chart:
    bought, imported, sold, exported = (each[:, member] for each in sums[:4])
    used, given = bought + imported, sold + exported
    step = round_step((used.max() + given.max()) / 7)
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
    every = math.ceil(len(labels) / _MAX_LABELS)
    shown = [(round(float(x), 1), label) for x, label in zip(middles, labels, strict=True)][::every]
    return Chart(bars, levels, shown, round(zero, 1))


def round_step(min_step: float) -> float:
    min_step = max(min_step, 0.001)
    power = 10.0 ** math.floor(math.log10(min_step))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= min_step)


_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.I)  # Windows opens these, not a file
_MAX_BYTES = 80
_GAPS = {
    "zero": "What was missing counts as zero.",
    "interpolate": "They were filled in from the readings before and after.",
    "exclude": "In those you took no part in local sharing.",
}


def file_names(members: Sequence[str]) -> dict[str, str]:
    """Give each a name that is safe and its own on any file system, and that stays the same."""
    plain = {member: _plain(member) for member in members}
    uses = Counter(name.casefold() for name in plain.values())

    def stem(member: str, name: str) -> str:
        is_clear = name == member.replace(" ", "-") and uses[name.casefold()] == 1
        if name and is_clear and not _DEVICES.fullmatch(name):
            return name
        # No plain name has a tilde, so this cannot meet one.
        return f"{name or 'member'}~{hashlib.sha256(member.encode()).hexdigest()[:8]}"

    return {member: f"statements/{stem(member, name)}.html" for member, name in plain.items()}


def render_statement(
    outcome: Outcome, account: Account, sums: PeriodSums, parts: Parts, warning: str | None
) -> str:
    community = data_of(outcome).community
    bought, imported = account.line(BOUGHT).kwh, account.line(IMPORTED).kwh
    shown = [line for line in account.lines if line.net or (line.kwh and line.item != FEE)]
    return _template().render(
        community=community.name,
        currency=community.currency,
        period=period_in_words(community.times[0], community.axis.end),
        account=account,
        not_a_bill=list(reasons_not_to_bill(data_of(outcome))),
        warning=warning,
        local=[line for line in shown if line.billed_by == "community"],
        retail=[line for line in shown if line.billed_by == "retailer"],
        local_part=bought / (bought + imported) if bought else None,
        chart=draw(sums, account.position, parts.labels),
        size=(WIDTH, HEIGHT, LEFT),
        unit=parts.unit,
        rule=outcome.label,
        description=outcome.description,
        remarks=list(_remarks(outcome, account.position)),
    )


def _plain(member: str) -> str:
    name = re.sub(r"[^\w-]+", "-", unicodedata.normalize("NFC", member)).strip("-")
    return name.encode()[:_MAX_BYTES].decode(errors="ignore")


def _remarks(outcome: Outcome, member: int) -> Iterator[str]:
    """The outcome's notes may name others, so a statement has its own."""
    community = data_of(outcome).community
    axis, traits = community.axis, community.traits
    first, stop = int(community.membership.first[member]), int(community.membership.stop[member])
    if stop - first < len(axis):
        own = period_in_words(axis.starts[first], axis.starts[stop - 1] + axis.step)
        yield f"You were a member from {own}. Energy outside that time is grid energy."
    of_all = f"of {counted(stop - first, 'interval')} of {show_step(axis.step)}"
    if count := len(community.missing.get(member, ())):
        yield f"Readings are missing for {count:,} {of_all}. {_GAPS[community.gap_rule]}"
    if count := len(community.estimated.get(member, ())):
        yield f"The grid operator estimated your readings for {count:,} {of_all}."
    if (participation := traits["participation"][member]) < 1:
        yield f"You take part with {100 * participation:g} % of your energy."
    if traits["battery_kwh"][member]:
        yield "These figures include a simulated battery, so they differ from your meter's."
    if data_of(outcome).metered.member_shifted[member]:
        yield "Shifts of your load are simulated, so these figures differ from your meter's."
    if data_of(outcome).metered.member_curtailed[member]:
        yield "Curtailment of your PV is simulated, so these figures differ from your meter's."


def _amount(value: Decimal | None) -> str:
    return "" if value is None else f"{value:,f}".replace("-", "\N{MINUS SIGN}")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["amount"] = _amount
    environment.filters["percent"] = lambda rate: f"{(100 * rate).normalize():f}\N{NO-BREAK SPACE}%"
    return environment.get_template("statement.html.jinja")
