"""Numba's settings, and the few machine operations that the kernels need.

No kernel uses fast-math. Fused multiply-adds are written out, so a vector loop and its scalar remainder
round alike, and a path is the same to the bit wherever it falls in a batch.
"""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_F = TypeVar("_F", bound=Callable[..., Any])

LANES = 4
"""Polynomials that `horner` evaluates at once. LLVM splits the vector on narrower processors."""
DEGREE = 7


@cache
def _fingerprint() -> str:
    """Numba watches only a kernel's own file, so the cache's name must follow the pieces in other files."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    pieces = b"".join(text for text in sources if b"@inline" in text or b"llvmlite" in text)
    return f"_{zlib.crc32(pieces):x}"


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk, and release the GIL."""
    function.__qualname__ += _fingerprint()
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: _F) -> _F:
    """A piece of a kernel that must not stand as a call, which would stop its loop from vectorising."""
    return cast(_F, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))


def _operation(signature: Any, generate: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, args: generate(builder, *args)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = f"llvm.fmuladd.v{LANES}f64" if isinstance(a.type, ir.VectorType) else "llvm.fmuladd.f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])


def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _operation(types.float64(types.float64, types.float64, types.float64), _multiply_add)


def _to_bits(_: Any, x: Any) -> Any:
    return _operation(types.uint64(types.float64), lambda builder, x: builder.bitcast(x, ir.IntType(64)))


def _from_bits(_: Any, x: Any) -> Any:
    return _operation(types.float64(types.uint64), lambda builder, x: builder.bitcast(x, ir.DoubleType()))


def _horner(_: Any, coefficients: Any, start: Any, t: Any) -> Any:
    result = types.UniTuple(types.float64, LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        data = context.make_array(coefficients)(context, builder, args[0]).data
        rows = builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())
        points = ir.Constant(vector, None)
        for lane in range(LANES):
            points = builder.insert_element(points, args[2], index(lane))
        value = builder.load(builder.gep(rows, [index(DEGREE)]), align=8)
        for power in reversed(range(DEGREE)):
            row = builder.load(builder.gep(rows, [index(power)]), align=8)
            value = _multiply_add(builder, value, points, row)
        lanes = [builder.extract_element(value, index(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, result, lanes)

    return result(coefficients, types.uint64, types.float64), generate


fma: Callable[[float, float, float], float] = intrinsic(_fma)
to_bits: Callable[[float], Any] = intrinsic(_to_bits)
from_bits: Callable[[Any], float] = intrinsic(_from_bits)
horner: Callable[[Any, Any, float], tuple[float, float, float, float]] = intrinsic(_horner)
"""horner(coefficients, start, t): the polynomials stored as [DEGREE + 1, LANES] from flat index `start`."""


@inline
def polynomial(coefficients: tuple[float, ...], t: float) -> float:
    """One polynomial with constant coefficients, lowest power first."""
    value = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        value = fma(value, t, coefficients[power])
    return value
