"""Compiled kernels on disk. A file that is stale, damaged or out of reach means compiling again.

Numba's own cache misses a change to a helper or a constant in another file, and two processes
can leave its index pointing at each other's code.
"""

# Mechanisms import this module, and may not import pathlib.
# ruff: noqa: PTH105, PTH107, PTH118, PTH120, PTH123

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any
from uuid import uuid4

import numba
import numpy as np
from numba.core import caching, serialize

_MAX_AGE_SECONDS = 30 * 24 * 3600


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each signature: a checksum of source and machine code, then the machine code."""

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            with open(self._path(signature, context.codegen()), "rb") as file:
                checksum, code = file.read(32), file.read()
        except (OSError, RuntimeError):
            return None
        if checksum != self._checksum(code):
            return None
        return self._numba.rebuild(context, pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, RuntimeError):
            path = self._path(signature, compiled.codegen)
            if not self._numba.check_cachable(compiled):
                return
            code, folder = serialize.dumps(self._numba.reduce(compiled)), os.path.dirname(path)
            partial = os.path.join(folder, f"{uuid4().hex}.nbc")
            try:
                with open(partial, "wb") as file:
                    file.write(self._checksum(code) + code)
                os.replace(partial, path)
            except OSError:
                os.remove(partial)
            # Nothing overwrites the files of a removed kernel, or of an earlier Python or Numba.
            oldest = time.time() - _MAX_AGE_SECONDS
            for other in list(os.scandir(folder)):
                if other.name.endswith((".nbc", ".nbi")) and other.stat().st_mtime < oldest:
                    os.remove(other)

    @cached_property
    def _numba(self) -> Any:
        """Numba's choice of folder and format. Raises RuntimeError if no folder is writable."""
        return caching.CompileResultCacheImpl(vars(self._kernel)["__wrapped__"])

    def _path(self, signature: Any, codegen: Any) -> str:
        name = f"{self._kernel.__module__.rpartition('.')[2]}.{self._kernel.__name__}"
        versions = sys.version, numba.__version__, np.__version__
        variant = _digest(signature, codegen.magic_tuple(), versions).hex()[:16]
        return os.path.join(self._numba.locator.get_cache_path(), f"{name}-{variant}.nbc")

    def _checksum(self, code: bytes) -> bytes:
        return sha256(_digest(self._kernel) + code).digest()


def _digest(*values: object) -> bytes:
    return sha256(repr(list(_frozen_in(values, (), set()))).encode()).digest()


def _frozen_in(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """Walk all that compiling `value` reads, taking the attributes `names` of modules and classes.

    Code is taken as it was imported, because its file may have changed since.
    """
    parts: Any = ()
    match value:
        case FunctionType() if value in seen:
            yield value.__module__, value.__qualname__
        case FunctionType() if "__wrapped__" in vars(value):
            parts = vars(value)["__wrapped__"], vars(value).get("options")
        case FunctionType():
            seen.add(value)
            names, scope = _names(value.__code__), value.__globals__
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = {name: scope[name] for name in names if name in scope}
            parts = value.__module__, value.__code__, value.__defaults__, cells, used
        case CodeType():
            parts = value.co_code, value.co_consts, value.co_names, value.co_varnames
        case ModuleType() | type() if value is not np and (value, names) not in seen:
            seen.add((value, names))
            wanted = (*names, "__module__", "__name__", "_fields", "_field_defaults")
            parts = {name: getattr(value, name) for name in wanted if hasattr(value, name)}.items()
        case ModuleType():
            yield value.__name__
        case numba.types.BaseTuple():  # its text leaves out the names of fields
            parts = getattr(value, "instance_class", None), *value
        case np.ndarray() | np.generic():
            yield value.dtype, value.shape, value.tobytes()
        case dict():
            parts = value.items()
        case set() | frozenset():
            parts = sorted(value, key=repr)
        case tuple() | list():
            parts = value
            yield getattr(value, "_fields", None)
        case _:
            yield value
    yield len(parts)
    for part in parts:
        yield from _frozen_in(part, names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return sum(map(_names, inner), code.co_names)
