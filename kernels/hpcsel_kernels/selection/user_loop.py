"""A whole selection procedure in compiled code, on a user's jitted function."""

from typing import Any

from hpcsel_kernels.jit import Array, Record, invoke, kernel, standalone
from hpcsel_kernels.selection.rounds import observe
from hpcsel_kernels.user_function import DONE, FAULTY, UNFINISHED, RunContext


def selection_loop(fill: Any) -> Any:
    """A kernel that runs the procedure on `fill`'s runs, at most `quota` of them a call."""

    @standalone
    @kernel
    def loop(
        plan: Record, state: Any, context: RunContext, designs: Array, runs: Array, quota: int
    ) -> int:
        while True:
            for design in state.queue[: state.progress.queued]:
                own = state.designs[design]
                while own.n < own.target:
                    if quota == 0:
                        return UNFINISHED
                    count = min(quota, len(runs), own.target - own.n)
                    context.cursor.design, context.cursor.index = design, own.n
                    if fill(context, designs[design], runs[:count]) < count:
                        return FAULTY
                    for run in range(count):
                        own.n += 1
                        for output in range(runs.shape[1]):
                            observe(plan, state, design, output, own.n, runs[run, output])
                    quota -= count
            if not invoke(plan.step, (plan, state)):
                return DONE

    return loop
