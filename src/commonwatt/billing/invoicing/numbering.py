"""Gapless numbers: a series for each type of document and year, like INV-2025-00001."""

from collections.abc import Iterable

from commonwatt.billing.documents.model import DocumentType
from commonwatt.billing.ledger.records import Issued
from commonwatt.io.config.billing_settings import Numbers


class Numbering:
    """The next number follows from the documents in the ledger, so none can be lost."""

    def __init__(self, settings: Numbers, issued: Iterable[Issued], year: int) -> None:
        self._settings, self._year = settings, year
        self._last: dict[DocumentType, int] = {
            each.type: each.serial if each.issued.year == year else 0 for each in issued
        }

    def take(self, of_type: DocumentType) -> tuple[str, int]:
        series = getattr(self._settings, of_type.replace("-", "_"))
        self._last[of_type] = serial = self._last.get(of_type, series.start - 1) + 1
        return f"{self._settings.prefixes[of_type]}-{self._year}-{serial:05d}", serial
