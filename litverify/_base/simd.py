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

    def __getitem__(self, places: Sequence[int]) -> "Vector":
        return Vector(self.builder, self.builder.shuffle_vector(self.value, self.value, _mask(places)))

    def if_negative(self, then: "Vector", otherwise: "Vector") -> "Vector":
        """Choose by the top bit of each whole number."""
        top = self.builder.icmp_signed("<", self.value, self._lift(0))
        return Vector(self.builder, self.builder.select(top, then.value, otherwise.value))


class Row:
    """A flat array, seen from some index on."""

    def __init__(self, builder: Any, data: Any, start: Any, width: int) -> None:
        self._builder, self._data, self._width = builder, data, width
        self._first = builder.gep(data, [start])

    def _address(self, element: Any, width: int) -> Any:
        return self._builder.bitcast(element, ir.VectorType(element.type.pointee, width).as_pointer())

    def load(self) -> Vector:
        return Vector(self._builder, self._builder.load(self._address(self._first, self._width), align=8))

    def store(self, vector: Vector) -> None:
        self._builder.store(vector.value, self._address(self._first, self._width), align=8)

    def quads(self, places: "Row", offset: int) -> Vector:
        """For each lane in turn, four entries of the whole array, from its place plus `offset` on."""
        builder = self._builder
        starts = [builder.gep(self._data, [builder.add(place, _WHOLE(offset))]) for place in places.each()]
        return self._joined([builder.load(self._address(start, 4), align=8) for start in starts])

    def fourfold(self) -> Vector:
        """Each lane four times. Loading the copies is cheaper than shuffling them."""
        empty = ir.Constant(ir.VectorType(_REAL, 4), None)
        firsts = [self._builder.insert_element(empty, value, _INDEX(0)) for value in self.each()]
        return self._joined([self._builder.shuffle_vector(v, v, _mask([0] * 4)) for v in firsts])

    def each(self) -> list[Any]:
        return [self._builder.load(self._builder.gep(self._first, [_INDEX(k)])) for k in range(self._width)]

    def _joined(self, parts: list[Any]) -> Vector:
        while len(parts) > 1:
            both, pairs = _mask(range(2 * parts[0].type.count)), zip(parts[::2], parts[1::2], strict=True)
            parts = [self._builder.shuffle_vector(a, b, both) for a, b in pairs]
        return Vector(self._builder, parts[0])


def _mask(places: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(places)), list(places))


def lanes(width: int, padded: bool = True) -> Callable[[Callable[..., None]], Callable[[int, Any], None]]:
    """Turn function(*arguments) into operation(n, (*arguments,)), for kernels, on lanes 0 to n − 1.

    An array arrives as a `Row`, and a number as a `Vector` of copies. The lanes go `width` at a time. Unless the
    arrays are `padded` to a multiple of that, the last few go one by one, through the same operations.
    """

    def decorate(function: Callable[..., None]) -> Callable[[int, Any], None]:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def wrap(kind: Any, value: Any, start: Any, count: int) -> Row | Vector:
                if isinstance(kind, types.Array):
                    return Row(builder, context.make_array(kind)(context, builder, value).data, start, count)
                copies = builder.insert_element(
                    ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0)
                )
                return Vector(builder, copies)[[0] * count]

            n, arguments = (
                args[0],
                list(zip(signature.args[1], cgutils.unpack_tuple(builder, args[1]), strict=True)),
            )
            cut = n if padded else builder.and_(n, _WHOLE(-width))
            loops = [(_WHOLE(0), cut, width)]
            if not padded:
                loops.append((cut, n, 1))
            for first, last, count in loops:
                with cgutils.for_range_slice(builder, first, last, _WHOLE(count)) as (start, _):
                    function(*(wrap(kind, value, start, count) for kind, value in arguments))
            return context.get_dummy_value()

        def typer(context: Any, n: Any, arguments: Any) -> Any:
            return types.none(types.int64, arguments), generate

        operation: Callable[[int, Any], None] = intrinsic(typer)
        return operation

    return decorate
