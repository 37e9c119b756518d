"""On the demo's first run, a second process compiles the largest kernels into the cache."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

import commonwatt as cw
from commonwatt.core.cores import usable_cores
from commonwatt.core.facade import data_of
from commonwatt.core.workers import Worker
from commonwatt.markets.catalogue import choose
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import AllBooks

_SLOWEST_TO_COMPILE = ("marginal-contribution", "shapley", "stackelberg", "cadmm")


class _OnFirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, ending: ExitStack) -> None:
        self._ending, self._is_due = ending, usable_cores() > 1

    def on_start(self, _: object) -> None:
        if self._is_due:
            self._is_due = False
            with suppress(OSError):  # the demo then only takes longer
                worker = Worker()
                self._ending.callback(lambda: worker.kill().join())
                worker.submit(_compile)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compiling_on_two_cores() -> Iterator[None]:
    """Numba compiles one function at a time in a process, however many threads it has."""
    with ExitStack() as end, event.install_listener("numba:compile", _OnFirstCompilation(end)):
        yield


def _compile() -> None:
    day = data_of(cw.example_community().between("2017-06-01", "2017-06-02"))
    books = list(AllBooks(Blocks.of(day, seed=0, threads=1)))
    for name in _SLOWEST_TO_COMPILE:
        choose(name).prepare(books)(books[0])
