"""The role of each column of a file, and the reason for it."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, get_args

from commonwatt.core.errors import unknown
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.words import fold

Energy = Literal[
    "import",
    "export",
    "generation",  # behind the meter, unless the file has no export
    "use",  # a household's whole consumption, part of which its own generation covers
    "net",  # import as plus, export as minus
    "net export",  # the other way round
    "import register",
    "export register",
    "generation register",
]
Structure = Literal["time", "start", "end", "member", "meter", "direction", "unit", "status"]
Bystander = Literal[
    "behind the meter",
    "repeat",  # another column again: as a register, as power, or as it is
    "sum",
    "part",
    "identifier",
    "calendar",
    "weather",
    "peak power",
    "reactive",
    "gas",
    "money",
    "empty",
    "other",
    "ignore",
]
ColumnRole = Literal[Energy, Structure, Bystander, "readings", "price", "share", "allocation"]
"""Under "readings", another column or the whole file gives the direction."""

ENERGY_ROLES: tuple[ColumnRole, ...] = get_args(Energy)
BYSTANDERS: tuple[ColumnRole, ...] = get_args(Bystander)
VALUE_ROLES: tuple[ColumnRole, ...] = (*ENERGY_ROLES, "readings", "price", "share", "allocation")
YOUR_SETTING = "your setting"


class Verdict(NamedTuple):
    role: ColumnRole
    reason: str
    is_doubtful: bool = False
    """Whether a column that is left out could also be a member."""


class Finding(NamedTuple):
    """What was made of one column."""

    file: str
    position: int
    column: str
    role: ColumnRole
    reason: str
    meter: str = ""
    """Whose energy it is, if the title says so."""


def column_names(titles: Sequence[str]) -> list[str]:
    """A column without a title of its own is called by its number, such as "#3"."""
    seen: dict[str, int] = {}
    for title in titles:
        seen[title] = seen.get(title, 0) + 1
    return [
        title if title and seen[title] == 1 else f"#{at + 1} {title}".strip()
        for at, title in enumerate(titles)
    ]


def given_roles(
    titles: Sequence[str], columns: dict[str, ColumnRole], ignore: Sequence[str]
) -> dict[int, ColumnRole]:
    """Find the columns that the settings name. An exact title goes before a similar one."""
    roles: dict[str, ColumnRole] = {**dict.fromkeys(ignore, "ignore"), **columns}
    if not roles:
        return {}
    exact = set(titles)
    similar = {fold(name): role for name, role in roles.items() if name not in exact and fold(name)}
    found = {}
    for at, (title, name) in enumerate(zip(titles, column_names(titles), strict=True)):
        choices = (roles.get(name), roles.get(f"#{at + 1}"), roles.get(title) if title else None)
        if role := next(filter(None, choices), None) or similar.get(fold(title)):
            found[at] = role
    return found


def time_roles(columns: Sequence[int | None], mark: str | None) -> dict[int, ColumnRole]:
    """`columns` are those of the day and the time, and then those of the end."""
    has_end = any(at is not None for at in columns[2:])
    first: ColumnRole = (
        "start" if has_end or mark == "start" else "end" if mark == "end" else "time"
    )
    roles: dict[int, ColumnRole] = {at: "end" for at in columns[2:] if at is not None}
    return roles | {at: first for at in columns[:2] if at is not None}


def note_unused_roles(titles: Iterable[str], findings: Sequence[Finding], notes: Notes) -> None:
    """A slip in a title would leave its column with the role that was found for it."""
    names = [each.column for each in findings]
    spellings = (
        text for name in names for text in (name, *name.partition(" ")[::2] * (name[:1] == "#"))
    )
    known = set(map(fold, spellings))
    for title in titles:
        if fold(title) not in known and findings:
            notes.add(
                "",
                f"`columns` has an {unknown('column', title, dict.fromkeys(names))}",
                warning=True,
            )
