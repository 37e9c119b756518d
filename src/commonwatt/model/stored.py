"""kWh by interval and member that stay on disk, and are fetched a block at a time."""

import copy
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray, read_only
from commonwatt.core.errors import InputError

MAX_CELLS_IN_MEMORY = 10**8
"""A larger community is kept on disk where that can be done."""

_PIECE_CELLS = 1 << 22
_WINDOW_CELLS = 1 << 21
_MIN_WINDOW_ROWS = 16
_CELL_BYTES = 8
_ROOM_HINT = "Free some space, or name another folder in the variable TMPDIR."


class _Piece(NamedTuple):
    offset: int
    columns: IntArray | slice
    width: int


class _Scratch:
    """A file without a name, which is gone however the process ends."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(dir=scratch_folder())  # noqa: SIM115
        self.lock = threading.Lock()
        weakref.finalize(self, self.file.close)


class StoredKwh:
    """Stands in for a read-only array whose first index is an interval, or a slice of them."""

    def __init__(self, intervals: int) -> None:
        self.shape = intervals, 0
        self._scratch, self._pieces = _Scratch(), list[_Piece]()
        self.first = 0
        self.window: tuple[int, FloatArray] = 0, np.empty((0, 0))

    def append(self, kwh: FloatArray) -> None:
        """Add some members' columns. Those of nothing but zeros take no room."""
        used, start, file = np.flatnonzero(kwh.any(axis=0)), self.shape[1], self._scratch.file
        self.shape = self.shape[0], start + kwh.shape[1]
        if not len(used):
            return
        is_full = len(used) == kwh.shape[1]
        columns = slice(start, self.shape[1]) if is_full else start + used
        self._pieces.append(_Piece(file.tell(), columns, len(used)))
        try:
            file.write(np.ascontiguousarray(kwh if is_full else kwh.take(used, axis=1)).data)
            file.flush()
        except OSError as error:
            raise InputError(
                f"{scratch_folder()}: cannot keep the readings there ({error.strerror}). "
                f"{_ROOM_HINT}"
            ) from None

    def during(self, span: slice) -> "StoredKwh":
        """Give a part of the period without reading it."""
        part = copy.copy(self)
        part.shape, part.first = (span.stop - span.start, self.shape[1]), self.first + span.start
        part.window = 0, np.empty((0, 0))
        return part

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        rows, *columns = key if isinstance(key, tuple) else (key,)
        chosen = range(len(self))[rows]
        if isinstance(chosen, int):
            return self._rows(chosen, chosen + 1)[0, *columns]
        if chosen.step != 1:
            raise IndexError("readings on disk are read by intervals that follow one another")
        if not (columns and chosen):
            return self._rows(chosen.start, chosen.start + len(chosen))[:, *columns]
        blocks = row_blocks(self.during(slice(chosen.start, chosen.stop)))
        return np.concatenate([block[:, *columns].copy() for block in blocks])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.array(self[:], dtype, copy=copy)

    def __copy__(self) -> "StoredKwh":
        twin = object.__new__(StoredKwh)
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> NoReturn:
        raise TypeError("a community on disk cannot be sent to another process")

    def _rows(self, start: int, stop: int) -> FloatArray:
        """Read ahead, as a read costs the same for one row as for dozens."""
        if start == stop:
            return np.empty((0, self.shape[1]))
        first, window = self.window
        if not first <= start < stop <= first + len(window):
            blocks = max(_window_rows(self.shape[1]) // (stop - start), 1)
            first, window = (
                start,
                self._read(start, min(start + blocks * (stop - start), len(self))),
            )
            self.window = first, window
        return window[start - first : stop - first]

    def _read(self, start: int, stop: int) -> FloatArray:
        rows, file = np.zeros((stop - start, self.shape[1])), self._scratch.file
        with self._scratch.lock:
            for offset, columns, width in self._pieces:
                piece = np.empty((len(rows), width))
                file.seek(offset + (self.first + start) * width * _CELL_BYTES)
                if file.readinto(piece.data) != piece.nbytes:
                    raise OSError("the scratch file of a community on disk was cut short")
                rows[:, columns] = piece
        return read_only(rows)


def row_blocks(kwh: "FloatArray | StoredKwh") -> Iterator[FloatArray]:
    """Go through an array in time order, whether it is in memory or on disk."""
    rows = _window_rows(kwh.shape[1])
    return (kwh[start : start + rows] for start in range(0, len(kwh), rows))


def member_totals(kwh: "FloatArray | StoredKwh") -> FloatArray:
    return sum((block.sum(axis=0) for block in row_blocks(kwh)), np.zeros(kwh.shape[1]))


def cut_to(kwh: Any, span: slice) -> Any:
    return kwh.during(span) if isinstance(kwh, StoredKwh) else kwh[span]


def member_pieces(members: int, intervals: int) -> list[slice]:
    """Cut the members into runs whose whole period fits in memory with ease."""
    size = max(1, _PIECE_CELLS // intervals)
    return [slice(start, min(start + size, members)) for start in range(0, members, size)]


def scratch_folder() -> Path:
    """/tmp is often held in memory, where /var/tmp is not."""
    is_named = any(map(os.environ.get, ("TMPDIR", "TEMP", "TMP")))
    return Path(
        tempfile.gettempdir() if is_named or not os.access("/var/tmp", os.W_OK) else "/var/tmp"
    )


def require_room(cells: int, location: str) -> None:
    needed, free = cells * _CELL_BYTES, shutil.disk_usage(scratch_folder()).free
    if needed > free:
        raise InputError(
            f"{location}: its readings need {needed / 1e9:,.1f} GB of disk while it is cleared, "
            f"and {scratch_folder()} has {free / 1e9:,.1f} GB. {_ROOM_HINT}"
        )


def _window_rows(members: int) -> int:
    return max(_WINDOW_CELLS // max(members, 1), _MIN_WINDOW_ROWS)
