"""The functions that answer questions from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hpcsel.driver import drive
from hpcsel.errors import StudyError
from hpcsel.progress import Progress
from hpcsel.results import Answer, Performance, Results
from hpcsel.study import Study


def run(
    study: Study | str | os.PathLike[str], *, backend: Any = None, workers: int | None = None
) -> Results:
    """Run a study, or a study file, by default on all the CPUs that this process may use."""
    if isinstance(study, str | os.PathLike):
        study = Study.load(study)
    if not isinstance(study, Study):
        raise StudyError("study: give a study file's path, or a Study, as in Study(**table).")
    results: list[Answer | Performance] = []
    drive(study, results, backend=backend, workers=workers, progress=Progress())
    return Results(tuple(results))


def feasibility_study(
    simulate: Callable[..., Any],
    designs: Any,
    subject_to: str | Sequence[str],
    confidence: float,
    procedure: str,
    outputs: Mapping[str, Any] | None,
    seed: int,
    settings: Mapping[str, Any],
) -> Study:
    return Study(
        seed=seed,
        model={"python": simulate},
        designs=designs,
        outputs=outputs or {},
        goal={"find": "feasible", "subject_to": subject_to, "confidence": confidence},
        procedure={"name": procedure, **settings},
    )


def feasible(
    simulate: Callable[..., Any],
    designs: Any = None,
    *,
    subject_to: str | Sequence[str],
    confidence: float = 0.95,
    procedure: str = "certified",
    outputs: Mapping[str, Any] | None = None,
    seed: int = 0,
    backend: Any = None,
    workers: int | None = None,
    **settings: Any,
) -> Answer:
    """Find the designs whose mean outputs meet the constraints.

    `simulate(design, rng)` returns a number, `y`, or a dict of numbers. `designs` is a list
    of dicts, a grid as a dict of lists, a DataFrame or a CSV file's path. `settings` are the
    keys of `[procedure]`, such as `tolerance` and `budget`.
    """
    study = feasibility_study(
        simulate, designs, subject_to, confidence, procedure, outputs, seed, settings
    )
    (answer,) = run(study, backend=backend, workers=workers)
    assert isinstance(answer, Answer)
    return answer
