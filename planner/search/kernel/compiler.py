"""How the kernel's functions are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Without numba's runtime no array is reference-counted, which would otherwise cost more than the work itself.
_FLAGS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only the kernel calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_FLAGS)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk if any folder can be written."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_FLAGS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, **_FLAGS)(function))
