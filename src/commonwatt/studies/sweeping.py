"""`sweep`: from a study to its table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from os import PathLike
from typing import Any

from commonwatt.core.cores import MAX_DEFAULT_THREADS, usable_cores
from commonwatt.core.errors import InputError, require_whole
from commonwatt.core.progress import Progress
from commonwatt.io.files.sources import usable_path
from commonwatt.studies.cases import Inputs, list_cases
from commonwatt.studies.executors import Cluster, Executor, OwnProcess, Processes
from commonwatt.studies.jobs import JobResult
from commonwatt.studies.result import Sweep, sweep_of
from commonwatt.studies.running import Runner, Store
from commonwatt.studies.study import MAX_CASES, read_study

WAITING = "Waiting for a worker to join the scheduler"


def sweep(
    study: str | PathLike[str] | Mapping[str, Any],
    folder: str | PathLike[str] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    max_cases: int = MAX_CASES,
    progress: Progress | None = None,
) -> Sweep:
    """Run every case of a study: each community or market, under each design and seed.

    A case that fails raises nothing, so check `Sweep.failed`.

    Parameters
    ----------
    study : str, path or dict
        A .toml file, or a dict with the same keys. Every list in it is swept. A dict may
        also hold Communities, Markets and your own functions. docs/studies.md lists the
        keys.
    folder : str or path, optional
        Where to write the table and the report. Cases are stored there as they finish, so a
        second call runs only the missing ones. By default, nothing is written.
    scheduler : str, optional
        The address of a dask.distributed scheduler, whose workers then run the cases. Use
        it only on a network that you trust.
    workers : int, optional
        How many cores to use, if there is no scheduler. By default, all. With 1, the cases
        run in this process.
    max_cases : int, default 100_000
        A larger study is refused.
    progress : callable, optional
        As for `clear`.

    Returns
    -------
    Sweep
        A table with a row for each case.

    Raises
    ------
    InputError
        If the study cannot be read, has a wrong setting or has too many cases. Also if you
        give both `scheduler` and `workers`.

    Examples
    --------
    The school sells 5 kWh, and gains whatever the price exceeds its 0.10 from the grid.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> study = {
    ...     "community": community,
    ...     "mechanisms": ["fixed"],
    ...     "options": {"price": [0.15, 0.25]},
    ... }
    >>> cw.sweep(study, workers=1).table[["price", "prosumer_saving"]].round(2)
       price  prosumer_saving
    0   0.15             0.25
    1   0.25             0.75
    """
    require_whole(max_cases, "max_cases", 1)
    if workers is not None:
        require_whole(workers, "workers", 1)
    if scheduler is not None and (workers is not None or not isinstance(scheduler, str)):
        raise InputError("scheduler: give an address like tcp://127.0.0.1:8786, and no `workers`.")
    read, report = read_study(study), progress or (lambda doing, done: None)
    read.require_at_most(max_cases)
    cases = list_cases(read, lambda: report(f"Reading for {read.describe()}", 0.0))
    jobs, cases_of = {job.key: job for job in cases.jobs}, Counter(job.key for job in cases.jobs)

    with closing(Store(None if folder is None else usable_path(folder))) as store:
        results = store.finished(jobs)
        done = resumed = sum(cases_of[key] for key in results)

        def keep(new: dict[str, JobResult]) -> None:
            nonlocal done
            store.add(new)
            results.update(new)
            done += sum(cases_of[key] for key in new)

        def tick(has_workers: bool) -> None:
            report(f"{done:,} of {read.size:,} cases" if has_workers else WAITING, done / read.size)

        tick(True)
        if pending := [job for key, job in jobs.items() if key not in results]:
            with closing(_executor(cases.inputs, len(pending), scheduler, workers)) as executor:
                Runner(pending, cases.inputs, executor).run(keep, tick)
    swept = sweep_of(read, cases.rows, [results[job.key] for job in cases.jobs], resumed)
    if folder is not None:
        swept.to_folder(folder)
    return swept


def _executor(inputs: Inputs, jobs: int, scheduler: str | None, workers: int | None) -> Executor:
    """Cores that no job can have go to the others as threads."""
    if scheduler is not None and inputs.has_community_on_disk:
        raise InputError(
            "A community that stays on disk cannot be sent to a scheduler's workers. Leave the "
            "scheduler out, or set data.on_disk = false if it fits in memory."
        )
    if scheduler is not None:
        return Cluster(scheduler)
    cores = int(workers or usable_cores())
    count = 1 if inputs.has_community_on_disk else min(cores, jobs)
    threads = min(cores // count, MAX_DEFAULT_THREADS)
    return OwnProcess(inputs.value, threads) if count == 1 else Processes(count, threads)
