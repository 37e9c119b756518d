"""A study's result: one table, and what it says on average."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from commonwatt.core.errors import InputError, counted, unknown
from commonwatt.core.facade import Facade
from commonwatt.core.version import VERSION
from commonwatt.io.atomic import Content, write_file, write_files
from commonwatt.io.tables import as_text, csv_pieces, parquet_bytes
from commonwatt.reports.study.page import render_study
from commonwatt.reports.study.table import INDICATORS, StudyTable
from commonwatt.studies.jobs import JobResult
from commonwatt.studies.study import Study

FORMAT = 1
FILES = ("report.html", "results.parquet", "summary.csv", "counts.csv")
_MAX_NOTES = 30
_OUR_COLUMNS = (
    "status",
    "error",
    "indicator",
    "mean",
    "std",
    "min",
    "max",
    "cases",
    "ok",
    "failed",
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Facade[StudyTable]):
    """Every case of a study, in `table`. `sweep` makes it."""

    name: str
    resumed: int
    """How many cases were stored already."""
    notes: tuple[str, ...]
    _data: StudyTable

    @property
    def table(self) -> pd.DataFrame:
        """A row a case: its settings, its `seed`, its `status`, its indicators and any `error`."""
        return self._data.table.copy()

    @property
    def settings(self) -> tuple[str, ...]:
        """The columns that tell cases apart, without the seed."""
        return self._data.settings

    @property
    def failed(self) -> pd.DataFrame:
        """The settings, seed and error of each case that failed."""
        table = self._data.table
        return table[table["status"] == "failed"][[*self.settings, "seed", "error"]]

    def summary(self, by: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Give each indicator's `mean`, `std`, `min` and `max`, and the `cases` that define it.

        It has a row for each indicator and each combination of the settings `by`, by default all.
        """
        return self._data.summary(self._by(by))

    def counts(self, by: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Count the `cases`, and those `ok`, `infeasible`, `not_converged` and `failed`."""
        return self._data.counts(self._by(by))

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report: one file that works offline."""
        return write_file(Path(path), [render_study(self.name, self._data, self.notes)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write report.html, results.parquet, summary.csv and counts.csv."""
        page = render_study(self.name, self._data, self.notes)
        contents: list[Content] = [
            [page],
            [self._parquet()],
            _csv(self.summary()),
            _csv(self.counts()),
        ]
        return write_files(Path(folder), dict(zip(FILES, contents, strict=True)))

    def __repr__(self) -> str:
        return f"<Sweep of {self.name!r}: {self._data.tally()}>"

    def _by(self, by: str | Iterable[str] | None) -> list[str]:
        names = list(self.settings if by is None else [by] if isinstance(by, str) else by)
        for name in (name for name in names if name not in (*self.settings, "seed")):
            raise InputError(f"by: {unknown('setting', str(name), self.settings)}")
        return list(dict.fromkeys(names)) or list(self.settings[:1])

    def _parquet(self) -> bytes:
        facts = {"format": FORMAT, "version": VERSION, "name": self.name, "settings": self.settings}
        facts |= {"currency": self._data.currency, "notes": self.notes}
        table = pa.Table.from_pandas(self._data.table, preserve_index=False)
        return parquet_bytes(table, "commonwatt", json.dumps(facts))


def sweep_of(
    study: Study, rows: Sequence[dict[str, Any]], records: Sequence[JobResult], resumed: int
) -> Sweep:
    known = INDICATORS[study.kind]
    indicators = pd.DataFrame(
        [each["indicators"] for each in records], columns=list(known), dtype=float
    )
    names = dict.fromkeys(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys)
    taken = {*known, *_OUR_COLUMNS}
    settings = {
        f"options.{name}" if name in taken else name: _column([row.get(name) for row in rows])
        for name in sorted(names, key=lambda name: name == "seed")
    }
    status, error = (
        pd.Series([each[key] for each in records], dtype="str") for key in ("status", "error")
    )
    table = pd.concat([pd.DataFrame(settings).assign(status=status), indicators], axis=1)
    currencies = sorted({each["currency"] for each in records if each["currency"]})
    mixed = f"The cases are in {', '.join(currencies)}. Nothing is converted, so means mix them."
    return Sweep(
        name=study.name,
        resumed=resumed,
        notes=(*study.notes, *([mixed] if len(currencies) > 1 else []), *_notes(records)),
        _data=StudyTable(
            table=table.assign(error=error.where(status != "ok")),
            settings=tuple(settings)[:-1],
            indicators=known,
            charted=study.indicators,
            currency=currencies[0] if len(currencies) == 1 else None,
        ),
    )


def _column(values: list[Any]) -> "pd.Series[Any]":
    """Keep numbers as numbers, unless text stands among them. None is where it does not apply."""
    kinds = {type(each) for each in values} - {type(None)}
    is_plain = kinds <= {int, float} or (kinds == {bool} and None not in values)
    if is_plain and (column := pd.Series(values)).dtype != object:  # as it is beyond 64 bits
        return column
    return pd.Series([each if each is None else str(each) for each in values])


def _notes(records: Sequence[JobResult]) -> Iterator[str]:
    """Notes that differ only in their figures and names are one, with an example."""
    each_text = Counter(note for record in records for note in record["notes"])
    counts, examples = Counter[str](), dict[str, list[str]]()
    for note, count in each_text.items():
        pattern = re.sub(r"'[^']*'(?!\w)|\d[\d,.]*|s\b", "", note)
        counts[pattern] += count
        examples.setdefault(pattern, []).append(note)
    for pattern, count in counts.most_common(_MAX_NOTES):
        where = "In every case" if count >= len(records) else f"In {counted(count, 'case')}"
        if len(examples[pattern]) > 1:
            yield f"{where}, for example: {examples[pattern][0]}"
        else:
            yield (
                examples[pattern][0]
                if count >= len(records)
                else f"{where}: {examples[pattern][0]}"
            )
    if (rest := len(counts) - _MAX_NOTES) > 0:
        yield f"Left out here: {counted(rest, 'rarer note')}."


def _csv(table: pd.DataFrame) -> Iterator[str]:
    flat = table.reset_index()
    for column in flat.select_dtypes(exclude=["number", "bool"]):
        flat[column] = flat[column].map(as_text, na_action="ignore")
    return csv_pieces([flat.set_index(flat.columns[0])])
