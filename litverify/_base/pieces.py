"""Functions that only kernels call, compiled as parts of those kernels.

Numba optimises each function and makes machine code of it, and does both again in every caller. For a kernel whose
pieces lie four deep, that is most of the time that it takes to compile. A piece here stays as Numba's own LLVM text
until its kernel is optimised, once.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import codegen, compiler, registry, types
from numba.extending import intrinsic


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into a kernel, and never run on its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _compiled(function: Callable[..., Any], kinds: tuple[Any, ...], inlined: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper = True
    flags.nrt = False
    flags.forceinline = inlined
    flags.error_model = "numpy"
    typing = registry.cpu_target.typing_context
    target = registry.cpu_target.target_context
    library = _Unfinished(target.codegen(), function.__qualname__)
    return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library=library)


def unoptimised(function: Callable[..., Any], inlined: bool, virtual: bool = False) -> Any:
    """`function` for kernels to call, with positional arguments. It is handed all its memory.

    If it is `virtual`, and its first argument is a named tuple with a method of its name, that is compiled instead.
    """

    def typer(_: Any, *given: Any) -> Any:
        kinds = tuple(types.unliteral(kind) for kind in given)
        owner = getattr(kinds[0], "instance_class", None) if virtual else None
        result = _compiled(getattr(owner, function.__name__, function), kinds, inlined)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, generate

    # Numba reads the parameters of the typer, whose first is the typing context.
    names = ["_", *inspect.signature(function).parameters]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    typer.__name__ = typer.__qualname__ = function.__name__
    typer.__doc__ = function.__doc__
    return intrinsic(typer)
