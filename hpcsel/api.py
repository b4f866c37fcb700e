"""The functions that answer questions from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcsel import backends
from hpcsel.driver import drive
from hpcsel.errors import StudyError
from hpcsel.models.forward.model import RunSettings
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.results import Answer, Results, results_of
from hpcsel.study import Study
from hpcsel.study.catalogue import all_keys, question_of
from hpcsel.tables.reader import READING_KEYS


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
        results: list[Result] = []
        drive(loaded, results, connected, None if out is None else Path(out), Progress())
        return results_of(results)

    return connected.lead(work)


def one_question(
    simulate: Callable[..., Any],
    designs: Any,
    *,
    procedure: str | Callable[..., Any] | None = None,
    outputs: Mapping[str, Any] | None = None,
    seed: int = 0,
    **settings: Any,
) -> Study:
    """`settings` are the keys of `[goal]`, `[procedure]` and `[model]` together."""
    ranked = settings.get("minimize") or settings.get("maximize")
    settings["find"] = settings.get("find") or ("best" if ranked else "feasible")
    at_top = {key: settings.pop(key) for key in ("resources", *READING_KEYS) if key in settings}
    running = {key: settings.pop(key) for key in RunSettings.model_fields if key in settings}
    own = question_of(settings["find"]).case.Settings
    keys = [*own.keys_of("goal")]
    if settings.keys() - {*keys, *own.keys_of("procedure")}:  # loading every question is slow
        keys += sorted(all_keys("goal"))
    goal = {key: value for key in keys if (value := settings.pop(key, None)) is not None}
    return Study(
        seed=seed,
        model={"python": simulate, **running},
        designs=designs,
        outputs=outputs or {},
        goal=goal,
        procedure=settings if procedure is None else {"name": procedure, **settings},
        **at_top,
    )


def select(
    simulate: Callable[..., Any],
    designs: Any = None,
    *,
    find: str | None = None,
    backend: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    **question: Any,
) -> Answer:
    """Answer any question about a function's designs, such as find="top", m=3, minimize="y".

    `simulate(design, rng)` returns a number, `y`, or a dict of numbers. `designs` is a list
    of dicts, a grid as a dict of lists, a DataFrame or a CSV file's path. `question` takes
    `procedure` (its name), `outputs`, `resources`, `seed`, the keys of `[goal]` and
    `[procedure]`, and those of `[model]` such as `timeout`.
    `find` is by default "best", or "feasible" with nothing to minimize or maximize.
    """
    study = one_question(simulate, designs, find=find, **question)
    (answer,) = run(study, backend=backend, workers=workers, out=out)
    assert isinstance(answer, Answer)
    return answer


def best(
    simulate: Callable[..., Any],
    designs: Any = None,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: str | Sequence[str] | None = None,
    **question: Any,
) -> Answer:
    """Find the design with the least or the greatest mean output. The rest is as in `select`."""
    question |= {"minimize": minimize, "maximize": maximize, "subject_to": subject_to}
    return select(simulate, designs, find="best", **question)


def feasible(
    simulate: Callable[..., Any],
    designs: Any = None,
    *,
    subject_to: str | Sequence[str],
    **question: Any,
) -> Answer:
    """Find the designs whose mean outputs meet the constraints. The rest is as in `select`."""
    return select(simulate, designs, find="feasible", subject_to=subject_to, **question)
