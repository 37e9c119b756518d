"""Where a member's settings were typed, so that a message can point there."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from commonwatt.core.errors import listing


@dataclass(frozen=True)
class ListOrigin:
    """What came from the treasurer's spreadsheet. Without one, it is empty."""

    file: str = ""
    titles: Mapping[str, str] = field(default_factory=dict)
    """The list's own title of each column."""
    unused: tuple[str, ...] = ()
    rows: Mapping[str, str] = field(default_factory=dict)
    """Each member's place, such as "members.csv, line 3, member 'Bakery'"."""
    overridden: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """By member, the keys that a section of community.toml sets."""

    def files(self, settings: str) -> str:
        return f"{settings} or {self.file}" if self.file else settings

    def gives(self, member: str, key: str) -> bool:
        """Tell whether the list is the place to set this."""
        return member in self.rows and key not in self.overridden.get(member, ())

    def place_of(self, member: str, key: str, settings: str) -> str:
        return self.rows[member] if self.gives(member, key) else f"{settings}, member {member!r}"

    @property
    def hint(self) -> str:
        """For the end of an error: what seems missing may stand under a title that is not known."""
        if not self.unused:
            return ""
        return (
            f" These columns of {self.file} are not used: {listing(self.unused)}. To use one, "
            "rename it, or name it under `columns` in billing.member_list."
        )
