"""A study's result: one table, and what it says on average."""

from __future__ import annotations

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
    """The results of all cases of a study. `sweep` makes it.

    Attributes
    ----------
    name : str
        The study's name.
    resumed : int
        How many cases were stored already, and so did not run again.
    notes : tuple of str
        The notes of the study and of its cases. Similar notes are counted, with one
        example.

    Examples
    --------
    Trading 5 kWh saves 0.20 on each, less the local fee.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> study = {
    ...     "community": {"file": community, "local_fee": [0, 0.10]},
    ...     "mechanisms": ["mmr", "pool"],
    ... }
    >>> result = cw.sweep(study, workers=1)
    >>> result.table[["local_fee", "mechanism", "saving"]].round(2)
       local_fee mechanism  saving
    0        0.0       mmr     1.0
    1        0.0      pool     1.0
    2        0.1       mmr     0.5
    3        0.1      pool     0.5
    """

    name: str
    resumed: int
    notes: tuple[str, ...]
    _data: StudyTable

    @property
    def table(self) -> pd.DataFrame:
        """The settings and the indicators of each case.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each case, with these columns:

            - Those that `settings` names, and `seed`.
            - `status`: "ok", "infeasible", "not converged" or "failed".
            - For communities: the `Outcome.indicators`, and `mean_rounds` per interval with
              a trade.
            - For markets: `welfare`, `mean_price`, `production_kw`, `delivered_kw`, `traded_kw`,
              `fees` and
              `rounds` as in `Negotiation`, and the counts of `agents`, `links` and
              `offers`.
            - `error`: why the case has no result.
        """
        return self._data.table.copy()

    @property
    def settings(self) -> tuple[str, ...]:
        """The names of the columns of `table` that tell cases apart, without the seed."""
        return self._data.settings

    @property
    def failed(self) -> pd.DataFrame:
        """The cases that raised an error.

        Returns
        -------
        pandas.DataFrame
            Their rows of `table`, with only the settings, `seed` and `error`.
        """
        table = self._data.table
        return table[table["status"] == "failed"][[*self.settings, "seed", "error"]]

    def summary(self, by: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Sum up each indicator over the cases that share some settings.

        Parameters
        ----------
        by : str or list of str, optional
            The settings to group by. By default all, so that each group differs only in
            seeds.

        Returns
        -------
        pandas.DataFrame
            Indexed by those settings and `indicator`. It has the `mean`, `std`, `min` and
            `max` in the indicator's unit, and the number of `cases` that gave a value.

        Raises
        ------
        InputError
            If `by` names an unknown setting.

        Examples
        --------
        This continues the example of `Sweep`.

        >>> result.summary("mechanism").xs("saving", level="indicator").round(2)
                   mean   std  min  max  cases
        mechanism
        mmr        0.75  0.35  0.5  1.0      2
        pool       0.75  0.35  0.5  1.0      2
        """
        return self._data.summary(self._by(by))

    def counts(self, by: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Count the cases by their status.

        Parameters
        ----------
        by : str or list of str, optional
            The settings to group by. By default, all.

        Returns
        -------
        pandas.DataFrame
            Indexed by those settings. It has the number of all `cases`, and of those that
            are `ok`, `infeasible`, `not_converged` and `failed`.

        Raises
        ------
        InputError
            If `by` names an unknown setting.

        Examples
        --------
        This continues the example of `Sweep`.

        >>> result.counts("mechanism")["ok"].to_dict()
        {'mmr': 2, 'pool': 2}
        """
        return self._data.counts(self._by(by))

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report as one HTML file that works offline.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        This continues the example of `Sweep`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     result.to_html(f"{folder}/report.html").name
        'report.html'
        """
        return write_file(Path(path), [render_study(self.name, self._data, self.notes)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the report, `table` as Parquet, and `summary` and `counts` as CSV.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if need be.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Raises
        ------
        InputError
            If the files cannot be written.

        Examples
        --------
        This continues the example of `Sweep`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     [file.name for file in result.to_folder(folder)]
        ['report.html', 'results.parquet', 'summary.csv', 'counts.csv']
        """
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


def _column(values: list[Any]) -> pd.Series[Any]:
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
