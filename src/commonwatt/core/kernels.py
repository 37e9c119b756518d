"""How functions are compiled, and how arrays reach them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from commonwatt.core.arrays import read_only
from commonwatt.core.kernel_cache import KernelCache

_Scalar = TypeVar("_Scalar", bound=np.generic)
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

_ALL_BUT_SIGN = (1 << 63) - 1
HIGHEST = 0x7FF0_0000_0000_0000
"""`sortable(inf)`."""
LOWEST = -HIGHEST - 1
"""`sortable(-inf)`."""


def kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Compile on first call, keep the result on disk, and run without the interpreter lock."""
    return _compiled(function, _nrt=True)  # or it would inherit that of a bare caller


def bare_kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """The same for a function that makes no array, and so need not count references to any.

    That count is an atomic operation for each slice that an inner loop passes on.
    """
    return _compiled(function, _nrt=False)


def _compiled(
    function: Callable[_Parameters, _Result], **options: Any
) -> Callable[_Parameters, _Result]:
    # Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning,
    # but `np.isfinite` subtracts and is optimised away: compare with infinity instead.
    options |= {
        "error_model": "numpy",
        "fastmath": {"reassoc", "nsz"},
        "no_cfunc_wrapper": True,
    }
    compiled = numba.njit(nogil=True, **options)(function)

    @wraps(function)
    def entry(*arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        return cast(_Result, compiled(*arguments, **named))

    vars(entry)["options"] = options  # part of the cache's key, and of each caller's
    compiled._cache = KernelCache(entry)  # noqa: SLF001

    # Called by another kernel, it is inlined, and needs no wrapper for Python and no cache entry.
    inlined = overload(entry, jit_options={"forceinline": True, **options}, strict=False)
    inlined(lambda *arguments, **named: function)
    return entry


def packed(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Give a kernel its input: contiguous and read-only, so that it is compiled only once."""
    return read_only(np.ascontiguousarray(array))


def distinct_rows(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Like `packed`, but keep only one row of an array that is one row, broadcast.

    Kernels read row `t` of such an array with `row`.
    """
    return packed(array[:1] if array.strides[0] == 0 else array)


@kernel
def row(array: NDArray[_Scalar], t: int) -> NDArray[_Scalar]:
    """Give row `t`, or the only row."""
    found: NDArray[_Scalar] = array[min(t, len(array) - 1)]
    return found


@kernel
def sortable(value: float) -> int:
    """Give an integer that sorts as the float does.

    LLVM vectorises a running minimum of integers but not of floats, which is several times slower.
    """
    bits = int(np.float64(value).view(np.int64))
    return bits ^ ((bits >> 63) & _ALL_BUT_SIGN)


@kernel
def from_sortable(key: int) -> float:
    """Undo `sortable`."""
    return float(np.int64(key ^ ((key >> 63) & _ALL_BUT_SIGN)).view(np.float64))
