"""The base of the steady-state procedures."""

from dataclasses import dataclass

from hpcsel.questions.longrun.procedure import LongProcedure, by_output

PRECISION = 0.05


@dataclass(frozen=True)
class SteadyProcedure(LongProcedure):
    """The measures' precision and quantiles, and the settings that both procedures have."""

    goals = ("steady-state",)

    precision: float | dict[str, float] | None
    absolute_precision: float | dict[str, float] | None
    quantiles: dict[str, list[float]] | list[float]
    deterministic: tuple[str, ...]
    n0: int
    warmup: int | None
    patient: bool  # the user has set the limit
    whole: bool  # the rows are there already

    def allowed(self, name: str, output: str, value: float) -> float:
        """The half-width that is asked for. Either kind of precision will do."""
        relative = by_output(self.precision, name, output)
        absolute = by_output(self.absolute_precision, name, output)
        return max((relative or PRECISION * (absolute is None)) * abs(value), absolute or 0.0)
