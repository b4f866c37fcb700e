"""A whole macro-replication on an `@njit` function, in compiled code."""

import time
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from hpcsel.compilation import address
from hpcsel.forward.jitted import MOST_AT_ONCE, Jitted, paced
from hpcsel.procedures.live import Live
from hpcsel.procedures.live_feasibility import LiveFeasibility
from hpcsel_kernels import live as feasibility
from hpcsel_kernels import moments, user_function


class JittedLoop:
    def __init__(self, runner: Jitted, designs: Sequence[dict[str, Any]], live: Live) -> None:
        """`live` is any of the procedure's."""
        self._runner, self._designs, self._quota = runner, runner.records(designs), 1
        plan, state = live.kernel_arguments()
        runs = np.empty((1, 1))
        if isinstance(live, LiveFeasibility):
            room_after = address(feasibility.room_after, plan, state, 0, runs)
            advance = address(feasibility.advance, plan, state)
            loop = user_function.feasibility_loop(runner.fill, room_after, advance)
        else:
            loop = user_function.selection_loop(runner.fill)
        arguments = plan, state, runner.harness, self._designs, runs, 1
        self._loop, self._play = loop, loop.compile(tuple(map(numba.typeof, arguments)))

    def play(self, live: Live, macrorep: int) -> bool:
        """False if a run needs Python, as to explain its failure. That spoils `live`."""
        runner = self._runner
        if not runner.names:
            return False
        live.learn_outputs(runner.names)
        plan, state = live.kernel_arguments()
        outputs = runner.harness.outputs.copy()
        outputs["column"] = [sorted(runner.names).index(name) for name in runner.names]
        kinds = state.outputs[outputs["column"]]
        for end in "low", "high":
            outputs[end] = np.where(kinds["kind"] == moments.BOUNDED, kinds[end], outputs[end])
        harness, runs = (
            runner.harness._replace(outputs=outputs),
            np.empty((MOST_AT_ONCE, len(outputs))),
        )
        runner.aim(macrorep, 0, live.procedure.address(0)[1], 0)
        status = user_function.UNFINISHED
        while status == user_function.UNFINISHED and not runner.cancelled():
            began = time.perf_counter()
            try:
                status = self._play(plan, state, harness, self._designs, runs, self._quota)
            except Exception:
                return False
            if status == user_function.UNFINISHED:
                self._quota = paced(self._quota, time.perf_counter() - began)
        live.wants = {}
        varied = state.moments["m2"][:, state.outputs["kind"] == moments.DETERMINISTIC].any()
        return status == user_function.DONE and not varied


def loop_for(runner: Any, designs: Sequence[dict[str, Any]], live: Live) -> JittedLoop:
    if type(live) not in runner.loops:
        runner.loops[type(live)] = JittedLoop(runner, designs, live)
    return runner.loops[type(live)]
