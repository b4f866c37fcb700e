"""Short vectors as values in kernels, with Python's operators.

An operation rounds each lane as it would a scalar, so a formula gives the same bits on either.
A scalar operand stands for all lanes. LLVM splits a vector into whatever registers the CPU has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from hpcsel_kernels.extremes import STAND_INS
from hpcsel_kernels.random.lanes import I32, I64, Lanes, data_of

Vector = Any


class _Type(types.Type):
    """Numba's type for a vector."""

    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"vector{count}_{element}")


@register_model(_Type)
class _Model(models.PrimitiveModel):
    """Numba's representation of a vector, which is LLVM's own."""

    def __init__(self, manager: Any, kind: _Type) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _lanes(context: Any, builder: ir.IRBuilder, value: Any, given: Any, kind: _Type) -> Lanes:
    """A value of the `given` type as a vector of that `kind`."""
    if isinstance(given, _Type):
        return Lanes(builder, value)
    return Lanes.splat(builder, context.cast(builder, value, given, kind.element), kind.count)


def _define(function: Any, arity: int, emit: Callable[..., Any], compares: bool = False) -> None:
    """Let kernels call `function` where an argument is a vector."""

    def kind_among(given: Any) -> Any:
        kinds = {own for own in given if isinstance(own, _Type)}
        return kinds.pop() if len(kinds) == 1 and len(given) == arity else None

    class Typing(AbstractTemplate):
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            kind = kind_among(given)
            return kind and signature(_Type(types.bool_, kind.count) if compares else kind, *given)

    # As a decorator this would read `__module__`, which NumPy 2.0's ufuncs lack.
    infer_global(function, types.Function(Typing))

    def lower(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        kind, pairs = kind_among(call.args), zip(values, call.args, strict=True)
        return emit(*(_lanes(context, builder, *pair, kind) for pair in pairs)).value

    scalars = [] if arity == 1 else [types.Number, types.Boolean]
    for own in [_Type, *scalars]:
        lower_builtin(function, *[_Type, own][:arity])(lower)
    for own in scalars:
        lower_builtin(function, own, _Type)(lower)


for _name in "add", "sub", "mul", "truediv", "and", "or":
    for _spelling in f"__{_name}__", f"__i{_name}__":
        _define(getattr(operator, _spelling), 2, getattr(Lanes, f"__{_name}__"))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, lambda a, b, sign=_sign: a.compare(sign, b), compares=True)
_define(operator.invert, 1, lambda a: a ^ 1)
_define(STAND_INS[min], 2, Lanes.minimum)
_define(STAND_INS[max], 2, Lanes.maximum)
_define(abs, 1, abs)
_define(math.sqrt, 1, Lanes.sqrt)
_define(np.floor, 1, Lanes.floor)
_define(np.cumsum, 1, lambda a: a.cumsum(a.count))  # for integers


@intrinsic
def load(_: Any, field: Any) -> Any:
    """A record's array field as a vector."""

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        pointer = data_of(context, builder, field, values[0])
        return Lanes.load(builder, pointer, field.nitems, pointer.type.pointee).value

    return _Type(field.dtype, field.nitems)(field), emit


@intrinsic
def store(_: Any, field: Any, value: Any) -> Any:
    """Fill a record's array field from a vector or a scalar."""
    kind = _Type(field.dtype, field.nitems)
    assert value == kind or not isinstance(value, _Type)

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> None:
        lanes = _lanes(context, builder, values[1], value, kind)
        lanes.store(data_of(context, builder, field, values[0]))

    return types.void(field, value), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` where the mask holds, and else `other`. If both are scalars it gives float64."""
    vectors = [own for own in (chosen, other) if isinstance(own, _Type)]
    kind = vectors[0] if vectors else _Type(types.float64, mask.count)

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_lanes(context, builder, *p, kind).value for p in pairs))

    return kind(mask, chosen, other), emit


@intrinsic
def fma(_: Any, vector: Any, factor: Any, addend: Any) -> Any:
    """vector * factor + addend, rounded once."""

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        pairs = zip(values, call.args, strict=True)
        return Lanes.fma(*(_lanes(context, builder, *pair, vector) for pair in pairs)).value

    return vector(vector, factor, addend), emit


@intrinsic
def as_type(_: Any, vector: Any, element: Any) -> Any:
    """Integers, or float32, as floats of the type `element`."""
    kind = _Type(element.dtype, vector.count)

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        lanes, wanted = Lanes(builder, values[0]), context.get_value_type(kind.element)
        return lanes.cast("fpext" if lanes.is_float else "sitofp", wanted).value

    return kind(vector, element), emit


@intrinsic
def gather(_: Any, array: Any, places: Any, mask: Any, element: Any) -> Any:
    """The array's memory, read as `element`s, at the places where the mask holds. Else 0."""
    kind = _Type(element.dtype, places.count)

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        vector, start = context.get_value_type(kind), data_of(context, builder, array, values[0])
        offsets = Lanes(builder, values[1]).cast("fptosi", I32).cast("sext", I64)
        offsets *= context.get_abi_sizeof(vector.element)
        pointer = ir.VectorType(vector.element.as_pointer(), kind.count)
        pointers = builder.inttoptr((offsets + builder.ptrtoint(start, I64)).value, pointer)
        arguments = pointers, I32(4), values[2], vector(None)
        typed = ir.FunctionType(vector, [own.type for own in arguments])
        name = f"llvm.masked.gather.v{kind.count}{vector.element.intrinsic_name}.v{kind.count}p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, typed, name), arguments)

    return kind(array, places, mask, element), emit


@intrinsic
def positions(_: Any, vector: Any) -> Any:
    """0, 1, 2 and so on, in a vector like this one."""

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        return Lanes.of(builder, values[0].type.element, range(vector.count)).value

    return vector(vector), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 lowest."""

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        own = Lanes(builder, values[0]).bits()
        return builder.zext(own, I64) if mask.count < 64 else own

    return types.int64(mask), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, call, values: builder.ctpop(values[0])


@intrinsic
def mask_of(_: Any, word: Any, vector: Any) -> Any:
    """The inverse of `bits`, for a mask as long as the vector."""
    kind = _Type(types.bool_, vector.count)

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
        own = builder.trunc(values[0], ir.IntType(kind.count)) if kind.count < 64 else values[0]
        return builder.bitcast(own, ir.VectorType(cgutils.bool_t, kind.count))

    return kind(types.int64, vector), emit


def _reduction(combine: Callable[[Lanes, Lanes], Lanes]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> Any:
            folded = Lanes(builder, values[0]).fold(1, combine)
            return builder.extract_element(folded.value, I64(0))

        return vector.element(vector), emit

    return reduce


# The total adds halves, so it equals a loop's sum only where no rounding occurs.
least, greatest, total = map(_reduction, (Lanes.minimum, Lanes.maximum, Lanes.__add__))
