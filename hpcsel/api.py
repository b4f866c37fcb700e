"""The functions that answer questions from Python."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from hpcsel import backends
from hpcsel.backends.base import Backend
from hpcsel.driver import drive
from hpcsel.errors import StudyError
from hpcsel.models.designs import is_number
from hpcsel.models.forward.model import RunSettings
from hpcsel.questions.result import Result
from hpcsel.report import notebook
from hpcsel.report.progress import Remarks
from hpcsel.results import Answer, Results, results_of
from hpcsel.study import Study
from hpcsel.study.catalogue import all_keys, question_of
from hpcsel.tables.reader import READING_KEYS

_interrupted: list[Result] = []  # what the last interrupted study had


def run(
    study: Study | str | os.PathLike[str],
    *,
    backend: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Results:
    """Run a study, and return a result for each case of its sweep.

    After a KeyboardInterrupt, `so_far` has its results. In a notebook a long study shows its
    progress, and an interrupted cell goes on from its runs when it is run again.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    backend : {"local", "dask", "mpi"} or distributed.Client, default "local"
        Where the runs are made. It does not change the results.
    workers : int, optional
        How many tasks run at once. The default uses all the CPUs that this process may use.
    out : path, optional
        A folder that keeps the work, so that the same call resumes.

    Returns
    -------
    Results
        An `Answer` for each case or, with `macroreps`, a `Performance`.

    Examples
    --------
    >>> model = {"means": [3, 1, 2], "variances": 1}
    >>> study = hpcsel.Study(model=model, goal={"find": "best", "minimize": "y"})
    >>> hpcsel.run(study, workers=1).selected
    [1]
    """
    connected = backends.connect(backend, workers)

    def work() -> Results:
        loaded = Study.load(study) if isinstance(study, str | os.PathLike) else study
        if not isinstance(loaded, Study):
            raise StudyError("study: give a study file's path, or a Study, as in Study(**table).")
        if not isinstance(out, str | os.PathLike | None):
            raise StudyError(f"out: {out!r} is not allowed. Give a folder's path.")
        return _driven(loaded, connected, None if out is None else Path(out))

    return connected.lead(work)


def _driven(study: Study, backend: Backend, out: Path | None) -> Results:
    results: list[Result] = []
    cell = notebook.Cell(study) if notebook.in_notebook() else None
    home = cell.earlier() if cell and out is None else out
    try:
        with cell.running(remember=out is None) if cell else nullcontext():
            drive(study, results, backend, home, cell or Remarks())
    except KeyboardInterrupt:
        _interrupted[:] = results
        if cell:
            if results:
                notebook.display(so_far())
            print(cell.advice(bool(results)), file=sys.stderr)
        raise
    return results_of(results)


def so_far() -> Results:
    """Return the results that the last interrupted study had reached.

    Returns
    -------
    Results
        A result for each case that had begun. With one case, it has that result's fields too.

    Examples
    --------
    >>> calls = iter(range(50))
    >>> def simulate(design, rng):
    ...     if next(calls, None) is None:
    ...         raise KeyboardInterrupt  # as Ctrl-C does
    ...     return rng.normal()
    >>> try:
    ...     answer = hpcsel.best(simulate, {"x": [1, 2]}, minimize="y", workers=1)
    ... except KeyboardInterrupt:
    ...     answer = hpcsel.so_far()
    >>> answer.stopped, answer.undecided
    ('interrupted', [0, 1])
    """
    if not _interrupted:
        raise StudyError("so_far: no study was interrupted after it had begun. Run one first.")
    return results_of(_interrupted)


def one_question(
    simulate: Callable[..., Any],
    designs: Any,
    *,
    procedure: str | Callable[..., Any] | None = None,
    outputs: Mapping[str, Any] | None = None,
    seed: int = 0,
    **settings: Any,
) -> Study:
    """The study of a function. `settings` mix the keys of [goal], [procedure] and [model]."""
    ranked = settings.get("minimize") or settings.get("maximize")
    settings["find"] = settings.get("find") or ("best" if ranked else "feasible")
    at_top = {key: settings.pop(key) for key in ("resources", *READING_KEYS) if key in settings}
    if (search := settings.pop("search", None)) is not None:
        _refuse_bounds(designs)
        mergeable = isinstance(search, Mapping) and "budget" in settings and "budget" not in search
        at_top["search"] = {**search, "budget": settings.pop("budget")} if mergeable else search
    running = {key: settings.pop(key) for key in RunSettings.model_fields if key in settings}
    keys_of = question_of(settings["find"]).case.Settings.keys_of
    keys = [*keys_of("goal")]
    if settings.keys() - {*keys, *keys_of("procedure")}:  # loading every question is slow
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


def _refuse_bounds(designs: Any) -> None:
    """Other optimisers take (low, high) for a range, which here would be two values."""
    for name, own in designs.items() if isinstance(designs, Mapping) else ():
        if isinstance(own, tuple) and len(own) == 2 and all(map(is_number, own)):
            raise StudyError(
                f'designs.{name}: {own} may mean a range or two values. Give {{"from": {own[0]}, '
                f'"to": {own[1]}}}, with "continuous": True if it is, or give {list(own)}.'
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
    """Answer any question about the designs of a simulation that is a Python function.

    Parameters
    ----------
    simulate : callable
        ``simulate(design, rng)`` makes one run, from a dict of parameters and a NumPy generator.
        It returns a dict of numbers, or one number, which is named "y". For "steady-state" and
        "capacity" it yields such observations.
    designs : dict of lists, list of dicts, DataFrame or path, optional
        A grid, last key fastest, or the designs one by one, as in a CSV file's rows. The default
        is one design with no parameters.
    find : str, optional
        The goal, such as "top", "ranking" or "pareto". The default is "best", or "feasible" with
        nothing to minimize or maximize.
    backend, workers, out : optional
        As in `run`. With ``workers=1`` and no timeout or retries, `simulate` runs in this process.
    **question
        `procedure` (a name, or a rule of your own), `seed` (default 0), `outputs`, `resources`,
        `encoding`, `sheet`, and a study file's keys of [goal] (such as `minimize` and
        `confidence`), of [procedure] (such as `budget`) and of a simulator (such as `timeout`).
        ``search={"budget": 5000}`` searches designs that are too many to list.

    Returns
    -------
    Answer
        The selected designs, each design's estimates, and the guarantee.

    Examples
    --------
    >>> def delay(design, rng):
    ...     return rng.normal(10 / design["servers"])
    >>> designs = {"servers": [1, 2, 4, 8]}
    >>> hpcsel.select(delay, designs, find="top", m=2, minimize="y", workers=1).selected
    [3, 2]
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
    """Find the design with the least or the greatest mean output.

    Parameters
    ----------
    simulate : callable
        Makes one run, as in `select`.
    designs, **question
        As in `select`, without `find`.
    minimize, maximize : str
        The output that ranks the designs. Give one of the two.
    subject_to : str or list of str, optional
        Constraints on means that the design must meet, as in `feasible`.

    Returns
    -------
    Answer
        Its `selected` holds the best design's position, or nothing if no design is feasible.

    Examples
    --------
    >>> def profit(design, rng):
    ...     return rng.normal(design["price"] * (10 - design["price"]))
    >>> hpcsel.best(profit, {"price": [3, 5, 8]}, maximize="y", workers=1).selected
    [1]
    """
    question |= {"minimize": minimize, "maximize": maximize, "subject_to": subject_to}
    return select(simulate, designs, find="best", **question)


def feasible(
    simulate: Callable[..., Any],
    designs: Any = None,
    *,
    subject_to: str | Sequence[str],
    **question: Any,
) -> Answer:
    """Find the designs whose mean outputs meet the constraints.

    Parameters
    ----------
    simulate : callable
        Makes one run, as in `select`.
    designs, **question
        As in `select`, without `find`.
    subject_to : str or list of str
        Constraints on means, such as "delay <= 3" or "0.78 <= utilisation <= 0.85".

    Returns
    -------
    Answer
        Its `selected` holds the positions of the feasible designs, in order.

    Examples
    --------
    >>> def delay(design, rng):
    ...     return rng.normal(10 / design["servers"])
    >>> hpcsel.feasible(delay, {"servers": [2, 4, 8]}, subject_to="y <= 3", workers=1).selected
    [1, 2]
    """
    return select(simulate, designs, find="feasible", subject_to=subject_to, **question)
