"""Arithmetic on LLVM vectors, for writing Numba intrinsics as plain expressions.

LLVM maps these vectors onto whatever registers the CPU has. Each operation is exactly
specified, so all CPUs give the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

I32, I64, F32 = ir.IntType(32), ir.IntType(64), ir.FloatType()


def data_of(context: Any, builder: ir.IRBuilder, kind: Any, array: ir.Value) -> ir.Value:
    """The pointer to the first element of a Numba array of type `kind`."""
    return context.make_array(kind)(context, builder, array).data


class Lanes:
    """A vector value in the function that `builder` is emitting."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.element, self.count = value.type.element, value.type.count
        self.is_float = not isinstance(self.element, ir.IntType)

    @classmethod
    def of(cls, builder: ir.IRBuilder, element: ir.Type, values: Iterable[float]) -> Lanes:
        """A vector of constants."""
        constants = [element(value) for value in values]
        return cls(builder, ir.VectorType(element, len(constants))(constants))

    @classmethod
    def splat(cls, builder: ir.IRBuilder, scalar: ir.Value, count: int) -> Lanes:
        """A vector of `count` copies of a scalar."""
        one = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, I32(0))
        return cls(builder, one).pick([0] * count)

    @classmethod
    def load(
        cls, builder: ir.IRBuilder, pointer: ir.Value, count: int, element: ir.Type = I32
    ) -> Lanes:
        vector = ir.VectorType(element, count)
        return cls(builder, builder.load(builder.bitcast(pointer, vector.as_pointer()), align=4))

    def store(self, pointer: ir.Value) -> None:
        pointer = self.builder.bitcast(pointer, self.value.type.as_pointer())
        self.builder.store(self.value, pointer, align=4)

    def _operand(self, other: Any) -> ir.Value:
        if isinstance(other, Lanes):
            return other.value
        if isinstance(other, ir.Value):
            return Lanes.splat(self.builder, other, self.count).value
        return Lanes.of(self.builder, self.element, [other] * self.count).value

    def _emit(self, instruction: str, other: Any) -> Lanes:
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(self.value, self._operand(other)))

    def _call(self, name: str, returns: ir.Type, *others: Any) -> ir.Value:
        """Call the LLVM intrinsic `name` on this vector and the others."""
        arguments = [self.value, *map(self._operand, others)]
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        name = f"llvm.{name}.v{self.count}{self.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def __add__(self, other: Any) -> Lanes:
        return self._emit("fadd" if self.is_float else "add", other)

    def __sub__(self, other: Any) -> Lanes:
        return self._emit("fsub" if self.is_float else "sub", other)

    def __mul__(self, other: Any) -> Lanes:
        return self._emit("fmul" if self.is_float else "mul", other)

    def __truediv__(self, other: Any) -> Lanes:
        return self._emit("fdiv", other)

    def __and__(self, other: Any) -> Lanes:
        return self._emit("and_", other)

    def __or__(self, other: Any) -> Lanes:
        return self._emit("or_", other)

    def __xor__(self, other: Any) -> Lanes:
        return self._emit("xor", other)

    def __lshift__(self, other: Any) -> Lanes:
        return self._emit("shl", other)

    def __rshift__(self, other: Any) -> Lanes:
        """Shift right, and fill with zeros."""
        return self._emit("lshr", other)

    def compare(self, sign: str, other: Any) -> Lanes:
        """Compare lane by lane. It is false where either side is NaN."""
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return Lanes(self.builder, compare(sign, self.value, self._operand(other)))

    def __gt__(self, other: Any) -> Lanes:
        return self.compare(">", other)

    def _pick_where(self, sign: str, other: Lanes) -> Lanes:
        mask = self.compare(sign, other).value
        return Lanes(self.builder, self.builder.select(mask, self.value, other.value))

    def minimum(self, other: Lanes) -> Lanes:
        return self._pick_where("<", other)

    def maximum(self, other: Lanes) -> Lanes:
        return self._pick_where(">", other)

    def floor(self) -> Lanes:
        return Lanes(self.builder, self._call("floor", self.value.type))

    def __abs__(self) -> Lanes:
        return Lanes(self.builder, self._call("fabs", self.value.type))

    def sqrt(self) -> Lanes:
        return Lanes(self.builder, self._call("sqrt", self.value.type))

    def fma(self, factor: Any, addend: Any) -> Lanes:
        """self * factor + addend, rounded once."""
        return Lanes(self.builder, self._call("fma", self.value.type, factor, addend))

    def polynomial(self, coefficients: Sequence[float]) -> Lanes:
        """The polynomial with these coefficients, lowest power first, at each lane."""
        result = self.fma(coefficients[-1], coefficients[-2])
        for coefficient in reversed(coefficients[:-2]):
            result = result.fma(self, coefficient)
        return result

    def cast(self, instruction: str, element: ir.Type) -> Lanes:
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(self.value, ir.VectorType(element, self.count)))

    def narrow(self) -> Lanes:
        """The low halves of 64-bit lanes, taken in turn from the first half and the second.

        In that order it needs no shuffle across a register.
        """
        half = self.count // 2
        pairs = self.pick(range(half)) & 0xFFFFFFFF | self.pick(range(half, self.count)) << 32
        narrow = ir.VectorType(I32, self.count)
        return Lanes(self.builder, self.builder.bitcast(pairs.value, narrow))

    def pick(self, positions: Iterable[int], other: Any = 0) -> Lanes:
        """Gather from this vector's lanes followed by `other`'s."""
        mask = Lanes.of(self.builder, I32, positions).value
        shuffled = self.builder.shuffle_vector(self.value, self._operand(other), mask)
        return Lanes(self.builder, shuffled)

    def join(self, other: Lanes) -> Lanes:
        return self.pick(range(2 * self.count), other)

    def fold(self, count: int, combine: Callable[[Lanes, Lanes], Lanes] = __add__) -> Lanes:
        """Combine the halves until `count` lanes are left."""
        if self.count == count:
            return self
        half = self.count // 2
        halves = self.pick(range(half)), self.pick(range(half, self.count))
        return combine(*halves).fold(count, combine)

    def sum(self) -> ir.Value:
        """The sum of integer lanes, which does not depend on their order."""
        return self._call("vector.reduce.add", self.element)

    def cumsum(self, length: int) -> Lanes:
        """The running sums within each `length` lanes, by Sklansky's scan."""
        sums, half = self, 1
        while half < length:
            sums += sums.pick(
                (lane & -half) - 1 if lane & half else self.count + lane
                for lane in range(self.count)
            )
            half *= 2
        return sums

    def bits(self) -> ir.Value:
        """A comparison's results as one integer, lane 0 lowest."""
        return self.builder.bitcast(self.value, ir.IntType(self.count))
