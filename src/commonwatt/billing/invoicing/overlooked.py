"""What a treasurer may have overlooked: days that are not billed, and files that are not read."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime, time
from itertools import pairwise
from pathlib import Path

from commonwatt.billing.days import ONE_DAY, Days
from commonwatt.billing.invoicing.period import next_period
from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.records import Billed
from commonwatt.billing.setup import Setup
from commonwatt.core.errors import listing
from commonwatt.io.config.community_file import Meters
from commonwatt.io.config.input_files import find_files
from commonwatt.io.files.sources import is_data_name


def skipped_days(setup: Setup, read: Meters, billed: Collection[Days]) -> Iterator[str]:
    """Find the days before and between these periods."""
    periods = sorted(billed)
    start = next_period(setup, read, []).first
    if periods and (before := Days(start, periods[0].first - ONE_DAY)):
        yield (
            f"{before} has readings, but has not been billed. Name those periods in `bill`. If "
            f"they are not to be billed here, set start = {periods[0].first} under [data]."
        )
    last = periods[0].last if periods else start
    for earlier, later in pairwise(periods):
        last = max(last, earlier.last)  # a preview may overlap what is billed
        if between := Days(last + ONE_DAY, later.first - ONE_DAY):
            yield f"{between} has not been billed."


def unread_files(setup: Setup, books: Books, days: Days, read: Collection[str]) -> Iterator[str]:
    """Find data files that came after this period was issued, or else after the last one was."""
    if not (runs := books.all(Billed)):
        return
    last, data = books.periods.get(days, runs[-1]), setup.settings.data
    since = (last.at or datetime.combine(last.issued, time())).timestamp()
    entries = (*data.meters, *data.load, *data.generation, *data.shares, *data.allocated)
    listed = {Path(name) for entry in entries for name in find_files(setup.folder, entry.file)}
    names = (*map(str, listed), *read, *runs[-1].sources)
    known = {(setup.folder / name).resolve() for name in names}
    # Where the readings are not XML, such a file is a bank statement.
    passed_over = {".xml"} - {path.suffix.lower() for path in listed}
    found = []
    for folder in {path.parent for path in listed}:
        with suppress(OSError), os.scandir(setup.folder / folder) as beside:
            found += [
                (folder / file.name).as_posix()
                for file in beside
                if is_data_name(file.name)
                and Path(file).suffix.lower() not in passed_over
                and file.is_file()
                and file.stat().st_mtime > since
                and Path(file).resolve() not in known
            ]
    if found:
        yield (
            f"Not read, although newer than the issuing of {last.days}: {listing(sorted(found), 5)}"
            ". If there are new or corrected readings in it, list the file or its folder under "
            "[data]."
        )
