"""`min` and `max` for kernels. Numba's own compile a function for each combination of types."""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin


def minimum(*values: Any) -> Any:
    return min(values)


def maximum(*values: Any) -> Any:
    return max(values)


def _define(extreme: Callable[..., Any], beats: Callable[[Any, Any], bool]) -> None:
    @infer_global(extreme)
    class Typing(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            if all(isinstance(own, types.Number) for own in given):
                kind = self.context.unify_types(*map(types.unliteral, given))
                return signature(kind, *[kind] * len(given))
            return None

    @lower_builtin(extreme, types.VarArg(types.Number))
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        compare = context.get_function(beats, signature(types.boolean, *call.args[:2]))
        found, *others = values
        for value in others:
            found = builder.select(compare(builder, (value, found)), value, found)
        return found


_define(minimum, operator.lt)
_define(maximum, operator.gt)
STAND_INS = {min: minimum, max: maximum}
