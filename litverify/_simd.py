"""Arithmetic on several lanes at once, written as Python and emitted as LLVM vector instructions.

LLVM's own vectoriser runs one dependency chain at a time, and the processor then mostly waits. A vector wider
than the registers is split into independent chains, which keeps it busy. Any processor can run the result.
"""

from collections.abc import Callable, Sequence
from functools import partialmethod
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_REAL, _WHOLE, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class Vector:
    """Lanes of float64, or of uint64. Python numbers mix in as constants."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.width: int = value.type.count
        self.real: bool = value.type.element == _REAL

    def _lift(self, other: "Vector | float") -> Any:
        return (
            other.value if isinstance(other, Vector) else ir.Constant(self.value.type, [other] * self.width)
        )

    def _binary(self, real: str, whole: str, other: "Vector | float") -> "Vector":
        operation = getattr(self.builder, real if self.real else whole)
        return Vector(self.builder, operation(self.value, self._lift(other)))

    def _call(self, name: str, *others: "Vector | float") -> "Vector":
        kind = ir.FunctionType(self.value.type, [self.value.type] * (1 + len(others)))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{self.width}f64")
        return Vector(self.builder, self.builder.call(function, [self.value, *map(self._lift, others)]))

    __add__ = partialmethod(_binary, "fadd", "add")
    __sub__ = partialmethod(_binary, "fsub", "sub")
    __mul__ = partialmethod(_binary, "fmul", "mul")
    __truediv__ = partialmethod(_binary, "fdiv", "udiv")
    __and__ = partialmethod(_binary, "", "and_")
    __or__ = partialmethod(_binary, "", "or_")
    __xor__ = partialmethod(_binary, "", "xor")
    __lshift__ = partialmethod(_binary, "", "shl")
    __rshift__ = partialmethod(_binary, "", "lshr")

    def fma(self, factor: "Vector | float", term: "Vector | float") -> "Vector":
        """self·factor + term, rounded once where the processor can."""
        return self._call("fmuladd", factor, term)

    def sqrt(self) -> "Vector":
        return self._call("sqrt")

    def cast(self) -> "Vector":
        """The same bits as the other type."""
        kind = ir.VectorType(_WHOLE if self.real else _REAL, self.width)
        return Vector(self.builder, self.builder.bitcast(self.value, kind))

    def polynomial(self, coefficients: "Sequence[Vector | float]") -> "Vector":
        """Horner's rule, for coefficients from the lowest power up."""
        value = Vector(self.builder, self._lift(coefficients[-1]))
        for coefficient in reversed(coefficients[:-1]):
            value = value.fma(self, coefficient)
        return value

    def if_negative(self, then: "Vector", otherwise: "Vector") -> "Vector":
        """Choose by the top bit of each whole number."""
        top = self.builder.icmp_signed("<", self.value, self._lift(0))
        return Vector(self.builder, self.builder.select(top, then.value, otherwise.value))


class Row:
    """A flat array, seen from some index on."""

    def __init__(self, builder: Any, pointer: Any, width: int) -> None:
        self._builder, self._kind = builder, ir.VectorType(pointer.type.pointee, width)
        self._pointer = builder.bitcast(pointer, self._kind.as_pointer())

    def load(self, block: int = 0) -> Vector:
        address = self._builder.gep(self._pointer, [_INDEX(block)])
        return Vector(self._builder, self._builder.load(address, align=8))

    def store(self, vector: Vector) -> None:
        self._builder.store(vector.value, self._pointer, align=8)


def lanes(width: int) -> Callable[[Callable[..., Vector | None]], Callable[[Any, tuple[Any, ...]], Any]]:
    """Turn function(*arguments) into operation(i, (*arguments,)), for kernels, on lanes i to i + width − 1.

    An array arrives as a `Row`, and a number as a `Vector` of copies. A returned vector becomes a tuple.
    """

    def decorate(function: Callable[..., Vector | None]) -> Callable[[Any, tuple[Any, ...]], Any]:
        result = (
            types.none if function.__annotations__["return"] is None else types.UniTuple(types.float64, width)
        )

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def wrap(kind: Any, value: Any) -> Row | Vector:
                if isinstance(kind, types.Array):
                    data = context.make_array(kind)(context, builder, value).data
                    return Row(builder, builder.gep(data, [args[0]]), width)
                copies = ir.Constant(ir.VectorType(value.type, width), None)
                for lane in range(width):
                    copies = builder.insert_element(copies, value, _INDEX(lane))
                return Vector(builder, copies)

            vector = function(*map(wrap, signature.args[1], cgutils.unpack_tuple(builder, args[1])))
            if vector is None:
                return context.get_dummy_value()
            values = [builder.extract_element(vector.value, _INDEX(lane)) for lane in range(width)]
            return context.make_tuple(builder, result, values)

        def typer(context: Any, i: Any, arguments: Any) -> Any:
            return result(types.uint64, arguments), generate

        operation: Callable[[Any, tuple[Any, ...]], Any] = intrinsic(typer)
        return operation

    return decorate
