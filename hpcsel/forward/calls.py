"""Runs of a Python function, in this process."""

import copy
import math
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from hpcsel.forward import global_state
from hpcsel.forward.outputs import Failed, Outputs, as_outputs, missing
from hpcsel.forward.runner import Made, Runner, Simulation, Stretch, in_turn
from hpcsel.forward.streams import Streams
from hpcsel.names import Row
from hpcsel.processes.warden import Warden

# Seeding the global generators takes 10 µs. A function this quick goes without those that it has
# left alone for so many runs. Should it then draw from one, that batch is made again.
_QUICK_SECONDS = 2e-4
_PROBATION = 20
_MUTABLE = frozenset((list, dict))


def how_to_repeat(stretch: Stretch, index: int) -> str:
    address = f"{stretch.design}/{stretch.replicate}/{index}"
    where = f"/{stretch.macrorep}" * bool(stretch.macrorep)
    return f"To repeat it: hpcsel check STUDY --repeat {address}{where}"


class Calls(Runner):
    def __init__(self, simulation: Simulation, warden: Warden, function: Callable[..., Any]):
        super().__init__(simulation, warden)
        self._function, self._streams = function, Streams(simulation.seed)
        self._probation, self._seeded = _PROBATION, global_state.generators()
        self._unused = list(self._seeded)
        self._unseeded: list[global_state.Global] = []

    def resume(self) -> None:
        for generator in self._unseeded:
            if generator.was_used():  # by someone else
                generator.watch()

    def _drew_unseeded(self) -> bool:
        for generator in self._unseeded:
            if generator.was_used():
                self._seeded, self._unseeded = global_state.generators(), []
                return True
        return False

    def stretch(self, stretch: Stretch, until: float = math.inf, failures: int = 0) -> Made:
        made = self._make(stretch, until, failures)
        return self._make(stretch, until, failures) if self._drew_unseeded() else made

    def batch(self, stretches: Sequence[Stretch], seconds: float) -> list[Made]:
        if not self._unseeded:
            return super().batch(stretches, seconds)
        made = in_turn(self._make, stretches, seconds)
        return super().batch(stretches, seconds) if self._drew_unseeded() else made

    _make = Runner.stretch

    def attempt(self, stretch: Stretch, index: int, last: bool) -> Outputs:
        if self._seeded:
            seed = self.seed(stretch, index)
            for generator in self._seeded:
                generator.seed(seed)
        if not self._probation:
            return self._call(stretch, index)
        for generator in self._unused:
            generator.watch()
        began = time.perf_counter()
        try:
            return self._call(stretch, index)
        finally:
            quick, self._probation = (
                time.perf_counter() - began < _QUICK_SECONDS,
                self._probation - 1,
            )
            self._unused = [generator for generator in self._unused if not generator.was_used()]
            if quick and not self._probation:
                self._unseeded = self._unused
                self._seeded = [own for own in self._seeded if own not in self._unused]

    def _call(self, stretch: Stretch, index: int) -> Outputs:
        rng = self._streams.at(stretch.macrorep, stretch.design, stretch.replicate, index)
        # A copy, so that a function that changes its design cannot change later runs.
        own = stretch.parameters.copy()
        if not _MUTABLE.isdisjoint(map(type, own.values())):
            own = copy.deepcopy(own)
        try:
            value = self._function(Row(own) if type(stretch.parameters) is Row else own, rng)
        except (Exception, SystemExit) as error:
            raise raised(error, stretch, index) from error
        return checked(value, self.simulation.required, stretch, index)


def raised(error: BaseException, stretch: Stretch, index: int) -> Failed:
    assert error.__traceback__ is not None
    lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)
    brief = len(text := str(error)) < 200 and text.isprintable() and text
    reason = f"failed with {type(error).__name__}" + (f": {brief}" if brief else ".")
    return Failed(reason, "".join(lines)[-8000:] + how_to_repeat(stretch, index))


def checked(value: Any, required: frozenset[str], stretch: Stretch, index: int) -> Outputs:
    try:
        if required <= (outputs := as_outputs(value)).keys():
            return outputs
        raise missing(required, outputs)
    except Failed as failed:
        failed.details = how_to_repeat(stretch, index)
        raise
