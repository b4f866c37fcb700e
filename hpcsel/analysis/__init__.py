"""Answering a goal from runs that the user already has."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from hpcsel.analysis import replications
from hpcsel.analysis.layouts import Layout, layout_of
from hpcsel.analysis.opening import columns_in, table_in, with_spelling
from hpcsel.analysis.steps import last_steps
from hpcsel.api import one_question
from hpcsel.errors import StudyError, suggestion
from hpcsel.models.statistics import is_statistic
from hpcsel.questions import derived, unseeded
from hpcsel.questions.constraints import keys_of, objectives_of, parse
from hpcsel.questions.listed.case import INTERVALS, ListedCase
from hpcsel.questions.listed.goals import ListedGoal
from hpcsel.questions.listed.intervals.evidence import LEAST_RUNS
from hpcsel.questions.listed.intervals.live import GROWTH, LiveIntervals
from hpcsel.questions.listed.intervals.verdicts import wanted_runs
from hpcsel.questions.listed.job import answer_from_designs
from hpcsel.questions.settings import as_list
from hpcsel.questions.wording import UNSEEDED
from hpcsel.results import Answer, answer_of
from hpcsel.settings import Output, tidied, validate
from hpcsel.study.catalogue import QUESTIONS, question_of
from hpcsel.study.tidy import FIND

_FEW_RUNS = 30


def analyze(
    runs: Any,
    by: str | Sequence[str] | None = None,
    *,
    crn: bool = False,
    pair_by: str | None = None,
    wide: bool | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    outputs: Mapping[str, Any] | None = None,
    trust_seed: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    **goal: Any,
) -> Answer:
    """Answer a question from runs that you already have, and say which to make next.

    You may add runs and ask again as often as you like. The confidence holds over all those looks.

    Parameters
    ----------
    runs : path, DataFrame, dict of lists or list of dicts
        A table with a row for each run, or with a column for each design.
    by : str or list of str, optional
        The columns that tell the designs apart. What ``hpcsel report --runs`` writes needs none.
    crn : bool, default False
        Whether runs with the same seed, or the same replication number, share random numbers.
    pair_by : str, optional
        The column that pairs such runs, if it has an unusual name. It implies `crn`.
    wide : bool, optional
        Whether each column is a design. By default it is so if none has the output's name.
    tolerance : float or dict, optional
        The least difference that matters, for all outputs or by name.
    outputs : dict, optional
        As a study's ``[outputs]``: formulas, and what you know of the outputs.
    trust_seed : bool, default False
        Whether to keep the guarantee though runs repeat, as those of an ignored seed do.
    encoding, sheet : str, optional
        How to read a file.
    **goal
        The keys of a study's ``[goal]`` on listed designs, such as `minimize`, `subject_to` and
        `confidence`. `find` has the default that it has in `select`.

    Returns
    -------
    Answer
        Its `undecided` designs are those whose places are open, and `next_runs` says what to run.

    Examples
    --------
    >>> waits = [9.1, 8.2, 10.4, 9.9, 8.7, 9.5, 10.8, 9.0, 8.4, 10.1]
    >>> runs = {"servers": [2] * 10 + [3] * 10, "wait": waits + [wait / 3 for wait in waits]}
    >>> answer = hpcsel.analyze(runs, by="servers", minimize="wait")
    >>> answer.designs[answer.selected[0]].parameters, answer.undecided, answer.next_runs
    ({'servers': 3}, [], [])
    """
    began, goal = time.perf_counter(), _checked(goal)
    crn, wide = _truth("crn", crn), _truth("wide", wide)
    objectives = objectives_of(goal.get("minimize"), goal.get("maximize"))
    criteria = *objectives, *parse(goal.get("subject_to"))
    table, notes = last_steps(table_in(runs, encoding, sheet))
    factors, named = columns_in(by, table), keys_of(criteria)
    table = table.spelt([*factors, *named, *(outputs or ()), *as_list(pair_by)])
    # A column may itself be named as a statistic is.
    own: dict[str, Any] = {
        name: {} for name in named if is_statistic(name) and name in table.columns
    }
    outputs = own | dict(outputs or {})
    needed = derived.resolve(outputs, criteria, [], percentiles=True).needed
    layout = layout_of(with_spelling(table, [*factors, *needed]), factors, needed, wide, pair_by)
    notes += layout.notes + replications.drop_repeats(layout)

    is_paired = (crn or pair_by is not None or layout.is_common) and goal["find"] != "feasible"
    pairing = replications.pairing_of(layout, pair_by) if is_paired else None
    if not pairing:
        replications.sort_by_number(layout)
        if goal["find"] != "feasible" and replications.shares_seeds(layout):
            notes.append("The designs were run with the same seeds. --crn pairs such runs.")
    # A parameter that the goal names is an output that does not vary.
    needed = derived.resolve(outputs, criteria, layout.designs, percentiles=True).needed
    exact = {name: {"deterministic": True} for name in needed if name in layout.designs[0]}
    settings: dict[str, Any] = {"procedure": INTERVALS, "crn": is_paired, "tolerance": tolerance}
    settings["trust_seed"] = trust_seed
    study = one_question(_no_run, layout.designs, outputs=exact | outputs, **goal, **settings)
    case = cast(ListedCase, study._cases[0])
    live = _loaded(case, layout, exact)
    live.state.replications = pairing.numbers if pairing else None

    found = live.design_results()
    notes += _cautions(case, live, found.undecided)
    fields: Any = {"show_all": True, "warnings": notes, "seconds": time.perf_counter() - began}
    entry = answer_from_designs(case, found, False, **fields | _doubt(case, live))
    entry["stopped"] = "budget" if found.undecided.any() else "decided"
    return answer_of(entry | {"next_runs": _next_runs(live, layout, pairing)})


def _no_run(design: Any, rng: Any) -> None:
    """Stands for the simulator, which is never called."""


def _truth(key: str, value: Any) -> Any:
    if isinstance(value := tidied(bool, value), str):
        raise StudyError(f"{key}: {value!r} is not allowed. Give True or False.")
    return value


def _checked(goal: dict[str, Any]) -> dict[str, Any]:
    """The keys of a goal on listed designs, with its `find`."""
    goal = {
        key: list(own) if isinstance(own, tuple) else own
        for key, own in goal.items()
        if own is not None
    }
    if not goal.keys() & {"minimize", "maximize", "subject_to"}:
        validate(ListedGoal, {"find": "best"} | goal, "goal")  # one of those may be misspelt
        raise StudyError("goal: give an output to minimize or to maximize, or a constraint.")
    goal.setdefault("find", "best" if goal.keys() & {"minimize", "maximize"} else "feasible")
    validate(ListedGoal, goal := tidied({"find": FIND}, goal), "goal")
    if goal["find"] not in QUESTIONS or not issubclass(question_of(goal["find"]).case, ListedCase):
        listed = [find for find in QUESTIONS if issubclass(question_of(find).case, ListedCase)]
        raise StudyError(
            f"goal.find: {goal['find']!r} is no goal on listed designs. "
            + suggestion(goal["find"], listed)
        )
    return goal


def _loaded(case: ListedCase, layout: Layout, exact: Mapping[str, Any]) -> LiveIntervals:
    """The case's procedure, with all the table's runs."""
    live, table = cast(LiveIntervals, case.start()), layout.table
    for columns in layout.outputs:
        for name in layout.designs[0].keys() - exact.keys():  # formulas have them from the design
            columns.pop(name, None)
    checks = live.learn_outputs(list({*layout.outputs[0], *exact}))
    for position, design in enumerate(layout.designs):
        fixed = {name: float(design[name]) for name in exact.keys() - layout.outputs[0].keys()}
        runs = [run | fixed for run in layout.runs(position)] if fixed else layout.runs(position)
        rows, fault = checks.rows(runs, None, design)
        if fault:
            line = table.lines[layout.rows[position][len(rows)]]
            raise StudyError(f"{table.where}, row {line}: that run {fault}")
        if rows:
            live.state.add(position, np.array(rows))
    return live


def _cautions(case: ListedCase, live: LiveIntervals, undecided: np.ndarray) -> list[str]:
    """The procedure's warnings, and one about verdicts that rest on few runs."""
    notes = live.warnings()
    if any("[outputs]" in note for note in notes):
        notes.append(
            "Without a study file, declare an output by --deterministic, --range or --normal, or "
            "in Python by outputs. One that is constant or 0/1, and undeclared, needs 300 runs."
        )
    names = [own.output for own in case.problem.criteria if not is_statistic(own.output)]
    declared = derived.underived(case.declared)
    counts = live.state.n[~undecided & (live.state.n >= LEAST_RUNS)]
    if any(declared.get(name, Output()) == Output() for name in names) and (
        (least := counts.min(initial=_FEW_RUNS)) < _FEW_RUNS
    ):
        notes.append(
            f"A verdict rests on only {least} runs. So few can miss a large value that comes once "
            f"in {1 / (1 - 0.05 ** (1 / least)):.0f} runs. If there may be one, make more."
        )
    return notes + live.remarks()


def _doubt(case: ListedCase, live: LiveIntervals) -> dict[str, str]:
    """What stands for the guarantee, if the runs repeat. Their order in a table tells nothing."""
    runs, outputs = live.state, live.outputs
    sign = unseeded.constant_sign(case, outputs, runs.moments, runs.n)
    # Shuffled, since a sorted table's first rows are no sample of it.
    shuffle = np.random.default_rng(0).permutation
    samples = (shuffle(own[np.lexsort(own.T)]) for own in runs.runs)
    sign = sign or unseeded.cycle_sign(case, outputs, samples, ordered=False)
    if sign is None or sign is unseeded.Sign.RARE:
        return {}
    return {
        "guarantee": f"{UNSEEDED}{sign.value}, so the simulator probably ignored its seed. Make "
        "each run with a seed of its own. If an output has no randomness, declare it "
        "deterministic. If it really has so few values, give --trust-seed."
    }


def _next_runs(
    live: LiveIntervals, layout: Layout, pairing: replications.Pairing | None
) -> list[dict[str, Any]]:
    """An entry for each design that should have more runs."""
    n, entries = live.state.n, []
    runs, paired = wanted_runs(live.judge()[1].open, n, GROWTH)
    for position, parameters in enumerate(layout.designs):
        entry: dict[str, Any] = {"design": position, "parameters": parameters}
        entry["runs"] = int(max(runs[position], paired[position]) - n[position])
        if pairing:
            labels = pairing.lacking(position, runs[position], paired[position])
            entry |= {"runs": len(labels), "pair_by": pairing.column, "replications": labels}
        if entry["runs"] > 0:
            entries.append(entry)
    return entries
