"""How the kernel's functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., object])

# Without numba's runtime no array is reference-counted, which would otherwise cost more than the work itself.
_FLAGS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _OneVersion(CPUDispatcher):  # type: ignore[misc]
    """Widens every integer argument, so that the function is not compiled again for each literal and width."""

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        plain = map(numba.types.unliteral, args)
        widened = tuple(numba.int64 if isinstance(each, numba.types.Integer) else each for each in plain)
        return super().get_call_template(widened, kws)


def inner(function: Function) -> Function:
    """Compile a function that only the kernel calls."""
    return cast(Function, _OneVersion(function, targetoptions={"nopython": True, "no_cpython_wrapper": True, **_FLAGS}))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk if any folder can be written."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_FLAGS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, **_FLAGS)(function))
