"""The graph that is being edited: saved at each change, with steps to undo."""

import hashlib
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import commonwatt as cw
from commonwatt.core.errors import InputError
from commonwatt.core.facade import data_of

MARKET = "market.json"
_MAX_UNDONE = 50


class Draft:
    """A graph without agents is None, and has no file."""

    def __init__(self, folder: Path) -> None:
        self._path, self._state = folder / MARKET, None
        self._market: cw.Market | None = None
        self._before: deque[cw.Market | None] = deque(maxlen=_MAX_UNDONE)
        self._undone: list[cw.Market | None] = []

    def current(self) -> cw.Market | None:
        """The file counts, also if something else has changed it."""
        if (state := self._file_state()) != self._state:
            self._market, self._state = cw.read_market(self._path) if state else None, state
        return self._market

    def required(self) -> cw.Market:
        if (market := self.current()) is None:
            raise InputError("The graph has no agents yet. Add some first.")
        return market

    def change(self, edit: Callable[..., cw.Market | None], *given: Any) -> None:
        self.replace(edit(self.required(), *given))

    def replace(self, market: cw.Market | None) -> None:
        if market is not (before := self.current()):
            self._save(market)
            self._before.append(before)
            self._undone.clear()

    def undo(self) -> None:
        self._step(self._before, self._undone, "There is nothing to undo.")

    def redo(self) -> None:
        self._step(self._undone, self._before, "There is nothing to redo.")

    def _step(self, source: Any, target: Any, refusal: str) -> None:
        if not source:
            raise InputError(refusal)
        now = self.current()
        self._save(source[-1])
        source.pop()
        target.append(now)

    def _save(self, market: cw.Market | None) -> None:
        if market is None:
            self._path.unlink(missing_ok=True)
        else:
            cw.write_market(market, self._path)
        self._market, self._state = market, self._file_state()

    def _file_state(self) -> Any:
        found = self._path.stat() if self._path.exists() else None
        return found and (found.st_ino, found.st_size, found.st_mtime_ns)


def terms_of(market: cw.Market) -> str:
    """Give a hash of all that a negotiation depends on. Moving an agent does not change it."""
    problem = data_of(market).problem()
    digest = hashlib.sha256(ascii(problem.agents).encode())
    for name, array in sorted(vars(problem).items()):
        if name != "agents":
            digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()
