"""On the demo's first run, a second process compiles the later families into Numba's cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

from commonwatt.core.cores import usable_cores
from commonwatt.core.facade import data_of
from commonwatt.example import example_community
from commonwatt.markets.catalogue import BUILT_IN, choose
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import AllBooks


class _Helper(event.Listener):  # type: ignore[misc]
    """Starts when the first kernel turns out not to be cached."""

    def __init__(self, ending: ExitStack) -> None:
        self._ending, self._is_due = ending, usable_cores() > 1

    def on_start(self, _: object) -> None:
        if not self._is_due:
            return
        self._is_due, quiet = False, subprocess.DEVNULL
        with suppress(OSError):  # the demo then only takes longer
            command = [sys.executable, "-P", "-m", __name__]
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            self._ending.enter_context(process)
            self._ending.callback(process.kill)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compiling_on_two_cores() -> Iterator[None]:
    """Numba compiles one function at a time in a process, however many threads it has."""
    with ExitStack() as ending, event.install_listener("numba:compile", _Helper(ending)):
        yield


def _compile_from_the_end() -> None:
    """The demo goes through the catalogue from its start, so the two meet in the middle."""
    day = example_community().between("2017-06-01", "2017-06-02")
    books = list(AllBooks(Blocks.of(data_of(day), seed=0, threads=1)))
    for mechanism in reversed(BUILT_IN.values()):
        choose(mechanism).prepare(books)(books[0])


if __name__ == "__main__":
    _compile_from_the_end()
