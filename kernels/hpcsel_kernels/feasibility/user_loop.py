"""A whole feasibility procedure in compiled code, on a user's jitted function."""

from typing import Any

from hpcsel_kernels.jit import Array, Record, invoke, kernel, standalone
from hpcsel_kernels.user_function import DONE, FAULTY, UNFINISHED, RunContext


def feasibility_loop(fill: Any, room_after: int, advance: int) -> Any:
    """A kernel that runs the procedure on `fill`'s runs, at most `quota` of them a call.

    `room_after` and `advance` are the addresses of those kernels in `live`.
    """

    @standalone
    @kernel
    def loop(
        plan: Record, state: Any, context: RunContext, designs: Array, runs: Array, quota: int
    ) -> int:
        cursor = context.cursor
        while True:
            for number in range(len(state.moments)):
                cursor.design, cursor.replicate = divmod(number, plan.replicates)
                cursor.index, count = state.trials[cursor.design, cursor.replicate].n, 0
                while invoke(room_after, (plan, state, number, runs[:count])) > 0:
                    if quota == 0:
                        return UNFINISHED
                    count = min(quota, len(runs), max(1, plan.n0 - cursor.index))
                    if fill(context, designs[cursor.design], runs[:count]) < count:
                        return FAULTY
                    quota -= count
            if not invoke(advance, (plan, state)):
                return DONE

    return loop
