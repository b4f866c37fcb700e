"""Arrays and records that kernels pass to each other as one pointer.

Numba passes a tuple by value, at seven words for each array. That costs more than a round of a
small study, and much of the compilation.
"""

from array import array
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)
# A field's words: its address or whole number, and its shape.
_WIDTH = 4


@dataclass(frozen=True, eq=False)
class Bundle:
    """A base for frozen dataclasses of C-ordered arrays, records and whole numbers."""

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def memory(self, *but: str) -> list[Any]:
        """Its arrays and records, but for those of some names."""
        kinds = np.ndarray, np.void
        return [v for name, v in self._values().items() if isinstance(v, kinds) and name not in but]

    @cached_property
    def _words(self) -> "array[int]":
        """The table that kernels read: for each field, its address or value, and its shape."""
        words: list[int] = []
        for value in self._values().values():
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous and value.ndim < _WIDTH
                row = (value.ctypes.data if value.size else 0, *value.shape, 0, 0, 0)
            elif type(value) is np.void:
                row = (np.frombuffer(value, "u1").ctypes.data, 0, 0, 0)
            else:
                row = (value, 0, 0, 0)
            words += row[:_WIDTH]
        return array("q", words)

    @cached_property
    def address(self) -> int:
        """The pointer that kernels are given."""
        return self._words.buffer_info()[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._values().values())  # a copy has its own addresses


class _Type(types.Type):
    """Numba's type for a Bundle: the names and types of its fields."""

    def __init__(self, name: str, members: dict[str, Any]) -> None:
        self.members = members
        super().__init__(f"{name}({members})")

    @property
    def mangling_args(self) -> tuple[str, list[Any]]:
        return self.name.partition("(")[0], list(self.members.values())


@typeof_impl.register(Bundle)
def _type_of(bundle: Bundle, _: Any) -> _Type:
    return _Type(type(bundle).__name__, {name: typeof(v) for name, v in bundle._values().items()})


@register_model(_Type)
class _Model(models.PrimitiveModel):
    """Numba's representation of a Bundle: a pointer to its table."""

    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_Type)
def _unbox(kind: _Type, bundle: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(bundle, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer, is_error=c.pyapi.c_api_error())


@infer_getattr
class _Members(AttributeTemplate):
    """Tells Numba the type of `bundle.name`."""

    key = _Type

    def generic_resolve(self, kind: _Type, name: str) -> Any:
        return kind.members.get(name)


@lower_getattr_generic(_Type)
def _member(context: Any, builder: ir.IRBuilder, kind: _Type, words: Any, name: str) -> Any:
    """Emit the code for `bundle.name`, which rebuilds the field from the table."""
    member, first = kind.members[name], _WIDTH * list(kind.members).index(name)

    def load(place: int) -> Any:
        word = builder.load(builder.gep(words, [_WORD(first + place)], inbounds=True))
        # So that LLVM need not read it again after each store.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if isinstance(member, types.Integer):
        return load(0)
    if isinstance(member, types.Record):
        return builder.inttoptr(load(0), context.get_value_type(member))
    view = context.make_array(member)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(member.dtype)))
    shape, strides = [load(1 + axis) for axis in range(member.ndim)], [size]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(view, builder.inttoptr(load(0), view.data.type), shape, strides, size, None)
    return view._getvalue()
