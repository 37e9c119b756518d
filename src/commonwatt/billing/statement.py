"""One member's statement: a page that prints, and holds nothing of anyone else."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache

import jinja2

from commonwatt.billing import chart
from commonwatt.billing.accounts import BOUGHT, FEE, IMPORTED, Account
from commonwatt.billing.periods import Parts, period_in_words
from commonwatt.engine.detail import PeriodSums
from commonwatt.engine.outcome import Outcome
from commonwatt.model.errors import counted
from commonwatt.model.time_axis import show_step

_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.I)  # Windows opens these, not a file
_MOST_BYTES = 80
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


def render_statement(outcome: Outcome, account: Account, sums: PeriodSums, parts: Parts) -> str:
    community = outcome.community
    bought, imported = account.line(BOUGHT).kwh, account.line(IMPORTED).kwh
    shown = [line for line in account.lines if line.net or (line.kwh and line.item != FEE)]
    return _template().render(
        community=community.name,
        currency=community.currency,
        period=period_in_words(community.times[0], community._axis.end),
        account=account,
        local=[line for line in shown if line.billed_by == "community"],
        retail=[line for line in shown if line.billed_by == "retailer"],
        local_part=bought / (bought + imported) if bought else None,
        chart=chart.draw(sums, account.position, parts.labels),
        size=(chart.WIDTH, chart.HEIGHT, chart.LEFT),
        unit=parts.unit,
        rule=outcome.label,
        description=outcome.description,
        remarks=list(_remarks(outcome, account.position)),
    )


def _plain(member: str) -> str:
    name = re.sub(r"[^\w-]+", "-", unicodedata.normalize("NFC", member)).strip("-")
    return name.encode()[:_MOST_BYTES].decode(errors="ignore")


def _remarks(outcome: Outcome, member: int) -> Iterator[str]:
    """The outcome's notes may name others, so a statement has its own."""
    community = outcome.community
    axis, traits = community._axis, community.traits
    first, stop = int(community._membership.first[member]), int(community._membership.stop[member])
    if community.synthetic:
        yield "These readings are synthetic and no meter's, so this is an example and not a bill."
    if stop - first < len(axis):
        own = period_in_words(axis.starts[first], axis.starts[stop - 1] + axis.step)
        yield f"You were a member from {own}. Energy outside that time is grid energy."
    of_all = f"of {counted(stop - first, 'interval')} of {show_step(axis.step)}"
    if count := len(community._missing.get(member, ())):
        yield f"Readings are missing for {count:,} {of_all}. {_GAPS[community._gap_rule]}"
    if count := len(community._estimated.get(member, ())):
        yield f"The grid operator estimated your readings for {count:,} {of_all}."
    if (participation := traits["participation"][member]) < 1:
        yield f"You take part with {100 * participation:g} % of your energy."
    if traits["battery_kwh"][member]:
        yield "These figures include a simulated battery, so they differ from your meter's."
    if outcome._metered.member_shifted[member]:
        yield "Shifts of your load are simulated, so these figures differ from your meter's."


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
