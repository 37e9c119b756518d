"""Says what a known layout makes of each of a file's columns."""

from collections.abc import Mapping

from commonwatt.io.meters.inferred.bystanders import Candidate, by_title
from commonwatt.io.meters.layouts.layout import Layout, Page
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import ByRow, ColumnMapping, Quantity
from commonwatt.io.meters.series.roles import (
    BYSTANDERS,
    ENERGY_ROLES,
    YOUR_SETTING,
    ColumnRole,
    Finding,
    time_roles,
)
from commonwatt.io.meters.series.units import split_title

_ROLE_OF_KIND: dict[object, ColumnRole] = {
    "import": "import",
    "export": "export",
    "generation": "generation",
    "price": "price",
    "unstated": "readings",
}
_ROLE_OF_FACT: dict[str, ColumnRole] = {
    "unit": "unit",
    "wanted": "direction",
    "kind": "direction",
    "meter": "member",
    "estimated": "status",
    "delivered": "status",
}


def record_columns(
    layout: Layout,
    page: Page,
    mapping: ColumnMapping,
    given: Mapping[int, ColumnRole],
    context: ReadContext,
) -> None:
    if layout.is_flat:
        return
    roles, meters = time_roles(mapping.time, mapping.timing.mark), {}
    for quantity in mapping.quantities:
        facts = ((getattr(quantity, name), role) for name, role in _ROLE_OF_FACT.items())
        roles |= {fact.column: role for fact, role in facts if isinstance(fact, ByRow)}
        roles[quantity.column] = _role_of(quantity)
        meters[quantity.column] = quantity.meter if isinstance(quantity.meter, str) else ""
    if mapping.summer:
        roles[mapping.summer.column] = "time"
    for at, title in enumerate(page.grid.top[page.header]):
        role, reason = roles.get(at), "the layout"
        if given.get(at) in (*ENERGY_ROLES, *BYSTANDERS):
            role, reason = given[at], YOUR_SETTING
        elif role is None and title and page.titles[at]:
            verdict = by_title(Candidate.of(title, split_title(title)), of_one_site=True)
            role, reason = verdict.role if verdict else "other", "the layout does not read it"
        if role:
            context.record(
                Finding(page.grid.name, at, page.names[at], role, reason, meters.get(at, ""))
            )


def _role_of(quantity: Quantity) -> ColumnRole:
    if isinstance(quantity.kind, ByRow) or str(quantity.kind).startswith("spare"):
        return "readings"
    if quantity.cumulative:
        return "import register" if quantity.kind == "import" else "export register"
    return _ROLE_OF_KIND.get(quantity.kind, "allocation")
