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


def unoptimised(function: Callable[..., Any], inlined: bool) -> Any:
    """`function` for kernels to call, with positional arguments. It is handed all its memory."""

    @cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        target = registry.cpu_target
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline = inlined
        flags.error_model = "numpy"
        flags.nrt = False
        library = _Unfinished(target.target_context.codegen(), function.__qualname__)
        return compiler.compile_extra(
            target.typing_context, target.target_context, function, kinds, None, flags, {}, library=library
        )

    def typer(_: Any, *given: Any) -> Any:
        result = compiled(tuple(types.unliteral(kind) for kind in given))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, generate

    # Numba reads the parameters of the typer, whose first is the typing context.
    context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    typer.__signature__ = inspect.Signature([context, *parameters])  # type: ignore[attr-defined]
    typer.__name__ = typer.__qualname__ = function.__name__
    typer.__doc__ = function.__doc__
    return intrinsic(typer)
