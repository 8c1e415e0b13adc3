"""Numba's settings, and the few machine operations that the kernels need.

No kernel uses fast-math. Fused multiply-adds are written out, so a vector loop and its scalar remainder
round alike, and a path is the same to the bit wherever it falls in a batch.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from litverify._base.compile_notice import announce_compilation
from litverify._base.errors import InputError
from litverify._base.kernel_cache import cached
from litverify._base.pieces import unoptimised

_F = TypeVar("_F", bound=Callable[..., Any])

DEGREE = 7

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but litverify's kernels hold machine instructions and run only when compiled. "
        "Unset it, or set NUMBA_DISABLE_JIT=0."
    )

announce_compilation()

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk, and release the GIL."""
    return cast(_F, cached(function, numba.njit(**_OPTIONS)))


def bare(function: _F) -> _F:
    """A kernel that is handed all its memory, and so is spared the counting of references."""
    return cast(_F, cached(function, numba.njit(**_OPTIONS, _nrt=False)))


def inline(function: _F) -> _F:
    """A piece of a kernel that must not stand as a call, which would stop its loop from vectorising."""
    return cast(_F, unoptimised(function, inlined=True))


def piece(function: _F) -> _F:
    """A piece of a kernel that stays a call, and so is compiled once however often the kernel names it."""
    return cast(_F, unoptimised(function, inlined=False))


def virtual(function: _F) -> _F:
    """A piece that a layer supplies, as a method of the named tuple that is its first argument.

    The choice is made as the kernel is compiled, so a kernel holds only the layers that it is handed. The function's
    own body serves for None, and for a tuple with no such method.
    """
    return cast(_F, unoptimised(function, inlined=True, virtual=True))


def aligned(*shape: int) -> NDArray[np.float64]:
    """An empty array that starts on a cache line, so that vector loads do not straddle two."""
    buffer = np.empty(math.prod(shape) + 8)
    return buffer[-(buffer.ctypes.data // 8) % 8 :][: buffer.size - 8].reshape(shape)


def _operation(signature: Any, generate: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, args: generate(builder, *args)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = f"llvm.fmuladd.v{a.type.count}f64" if isinstance(a.type, ir.VectorType) else "llvm.fmuladd.f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])


def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _operation(types.float64(types.float64, types.float64, types.float64), _multiply_add)


def _to_bits(_: Any, x: Any) -> Any:
    return _operation(types.uint64(types.float64), lambda builder, x: builder.bitcast(x, ir.IntType(64)))


def _horner(_: Any, coefficients: Any, start: Any, t: Any) -> Any:
    """Even and odd powers run side by side in t², which fills a vector and halves the chain of dependencies."""
    result = types.UniTuple(types.float64, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)

        def pick(value: Any, *places: int) -> Any:
            return builder.shuffle_vector(
                value, value, ir.Constant(ir.VectorType(index, len(places)), places)
            )

        data = context.make_array(coefficients)(context, builder, args[0]).data
        rows = builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())
        points = pick(builder.insert_element(ir.Constant(vector, None), args[2], index(0)), 0, 0, 0, 0)
        *lower, value = (
            builder.load(builder.gep(rows, [index(k)]), align=8) for k in range((DEGREE + 1) // 2)
        )
        for row in reversed(lower):
            value = _multiply_add(builder, value, builder.fmul(points, points), row)
        pair = _multiply_add(builder, pick(value, 2, 3), pick(points, 0, 1), pick(value, 0, 1))
        return context.make_tuple(builder, result, [builder.extract_element(pair, index(k)) for k in (0, 1)])

    return result(coefficients, types.uint64, types.float64), generate


fma: Callable[[float, float, float], float] = intrinsic(_fma)
to_bits: Callable[[float], Any] = intrinsic(_to_bits)
horner: Callable[[Any, Any, float], tuple[float, float]] = intrinsic(_horner)
"""horner(coefficients, start, t): two polynomials, stored as [DEGREE + 1, 2] from flat index `start`."""
