"""How the kernel is compiled: as one program.

Left to itself, numba optimises and assembles every function anew inside each of its callers, and once more for each
integer width and literal that it is called with. The classes here reach into numba to stop that, which halves the
time to compile. They change nothing in what the kernel computes.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., object])

_FLAGS = {
    "_nrt": False,  # no array is reference-counted, which would cost more than the work itself
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


class _Part(Compiler):  # type: ignore[misc]
    """Stops short of machine code: the function is only ever linked into the whole."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.library = self.state.targetctx.codegen().create_library("part")
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.targetctx.get_executable = lambda *_: [].clear  # numba needs a unique builtin as a key


class _Whole(Compiler):  # type: ignore[misc]
    """Makes the parts private before it optimises, so that LLVM passes them only the arrays that they use."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.library = self.state.targetctx.codegen().create_library("whole")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def optimise_in_private() -> None:
            for function in library.get_defined_functions():
                if function.linkage == Linkage.linkonce_odr:
                    function.linkage = Linkage.internal
            optimise()

        library._optimize_final_module = optimise_in_private


class _OneVersion(CPUDispatcher):  # type: ignore[misc]
    """Widens every integer argument."""

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        plain = map(numba.types.unliteral, args)
        widened = tuple(numba.int64 if isinstance(each, numba.types.Integer) else each for each in plain)
        return super().get_call_template(widened, kws)


def inner(function: Function) -> Function:
    """Compile a function that only the kernel calls."""
    options = {"nopython": True, "no_cpython_wrapper": True, **_FLAGS}
    return cast(Function, _OneVersion(function, targetoptions=options, pipeline_class=_Part))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk if any folder can be written."""
    options = {"nogil": True, "pipeline_class": _Whole, **_FLAGS}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
