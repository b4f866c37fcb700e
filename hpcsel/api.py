"""The functions that answer questions from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcsel import backends
from hpcsel.driver import drive
from hpcsel.errors import StudyError
from hpcsel.progress import Progress
from hpcsel.results import Answer, Performance, Results
from hpcsel.study import Study


def run(
    study: Study | str | os.PathLike[str],
    *,
    backend: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Results:
    """Run a study, or a study file, by default on all the CPUs that this process may use.

    `backend` is "local", "dask", "mpi" or a Dask client. `out` is a folder that keeps the
    work, so that the same call resumes.
    """
    connected = backends.connect(backend, workers)

    def work() -> Results:
        loaded = Study.load(study) if isinstance(study, str | os.PathLike) else study
        if not isinstance(loaded, Study):
            raise StudyError("study: give a study file's path, or a Study, as in Study(**table).")
        if not isinstance(out, str | os.PathLike | None):
            raise StudyError(f"out: {out!r} is not allowed. Give a folder's path.")
        results: list[Answer | Performance] = []
        drive(loaded, results, connected, None if out is None else Path(out), Progress())
        return Results(tuple(results))

    return connected.lead(work)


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
    out: str | os.PathLike[str] | None = None,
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
    (answer,) = run(study, backend=backend, workers=workers, out=out)
    assert isinstance(answer, Answer)
    return answer
