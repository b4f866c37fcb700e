"""A search as a result, in the user's own names and signs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.special import stdtrit

from hpcsel.questions import unseeded
from hpcsel.questions.compromise.history import PairQuestion
from hpcsel.questions.compromise.procedures.base import CompromiseProcedure
from hpcsel.questions.compromise.region import Point, Region
from hpcsel.questions.compromise.search import Search
from hpcsel.questions.compromise.settings import CompromiseCase
from hpcsel.questions.listed.intervals.samples import moments_of
from hpcsel.questions.procedure import NO_LIMIT
from hpcsel.questions.result import Result, result

_CONTRADICTED = 4.0  # standard errors between what was shown and the fresh runs


def _signed(procedure: CompromiseProcedure, values: Iterable[float]) -> dict[str, Any]:
    pairs = zip(procedure.signs.items(), values, strict=True)
    return {name: sign * float(value) + 0.0 for (name, sign), value in pairs}


def _named(procedure: CompromiseProcedure, values: Iterable[float]) -> dict[str, float]:
    return dict(zip(procedure.signs, map(float, values), strict=True))


def _directions(procedure: CompromiseProcedure) -> dict[str, str]:
    return {name: "maximize" if sign > 0 else "minimize" for name, sign in procedure.signs.items()}


def _comparison(
    procedure: CompromiseProcedure, question: PairQuestion, places: dict[Point, int]
) -> dict[str, Any]:
    sides = zip("ab", question.points, question.means, question.errors, strict=True)
    return {
        side: {
            "design": places.get(point),
            "parameters": procedure.region.values(point),
            "mean": _signed(procedure, means),
            "error": _named(procedure, errors),
        }
        for side, point, means, errors in sides
    } | {
        "difference": _signed(procedure, np.diff(question.means, axis=0)[0]),
        "difference_error": _named(procedure, question.difference_errors),
    }


def _places(search: Search) -> dict[Point, int]:
    return {point: place for place, point in enumerate(search.history.counts())}


def question_entry(search: Search, question: PairQuestion) -> dict[str, Any]:
    """The question that waits, as a result and a terminal show it."""
    procedure = search.procedure
    return _comparison(procedure, question, _places(search)) | {
        "number": len(search.history.answers) + 1,
        "most": None if procedure.questions == NO_LIMIT else procedure.questions,
        "directions": _directions(procedure),
    }


def _design(case: CompromiseCase, point: Point, n: int, runs: np.ndarray, noisy: Any) -> Result:
    """A design's entry, with Student's intervals that share the confidence among the outputs."""
    procedure, varied = case.procedure, np.ptp(runs, axis=0) > 0
    means = _signed(procedure, np.where(varied, runs.mean(0), runs[0]))
    intervals: dict[str, list[float | None]] = {name: [None, None] for name in means}
    if len(runs) > 1:
        t = -stdtrit(len(runs) - 1, (1 - case.settings.goal.confidence) / (2 * len(means)))
        halves = _named(procedure, t * varied * runs.std(0, ddof=1) / np.sqrt(len(runs)))
        for (name, mean), shows, varies in zip(means.items(), varied, noisy, strict=True):
            # Equal runs of an output that varies elsewhere say nothing of its spread.
            if shows or not varies:
                declared = case.declared.get(name)
                low, high = (declared and declared.range) or (-np.inf, np.inf)
                intervals[name] = [max(low, mean - halves[name]), min(high, mean + halves[name])]
    parameters = procedure.region.parameters(point)
    return {"parameters": parameters, "n": n, "mean": means, "interval": intervals}


def _half_plane(region: Region, normal: Iterable[float], offset: float) -> dict[str, Any]:
    """A constraint or a cut on points, in the variables' own values."""
    pairs = zip(region.variables, normal, strict=True)
    coefficients = {own.name: float(weight) / float(own.step) for own, weight in pairs}
    least = sum(coefficients[own.name] * float(own.least) for own in region.variables)
    return {"coefficients": coefficients, "bound": float(offset) + least}


def _cycle_warnings(answers: list[PairQuestion], places: dict[Point, int]) -> list[str]:
    """A warning if the answers go in a circle."""
    pairs = [
        (places[own.preferred], places[own.rejected])
        for own in answers
        if own.reply in ("a", "b") and own.points[0] in places and own.points[1] in places
    ]
    if not pairs:
        return []
    graph = csr_array((np.ones(len(pairs)), tuple(np.array(pairs).T)), (len(places),) * 2)
    _, labels = csgraph.connected_components(graph, connection="strong")
    if len(circle := np.flatnonzero(labels == np.bincount(labels).argmax())) < 2:
        return []
    return [
        f"The answers go in a circle among designs {', '.join(map(str, circle[:12]))}. Either "
        "they are close calls, or later runs changed what was shown. The weights are those that "
        "fit the answers best."
    ]


def _fresh_warnings(search: Search, point: Point, fresh: np.ndarray, chosen: Result) -> list[str]:
    """Warnings where the chosen design's last runs never vary, or contradict what was shown."""
    procedure, notes = search.procedure, []
    for name, (low, _) in chosen["interval"].items():
        if low is None:
            notes.append(f"{name} did not vary in the last runs, so it has no interval. Raise n0.")
    if seen := [own for own in search.history.answers if point in own.points]:
        side = seen[-1].points.index(point)
        shown = np.array(seen[-1].means[side])
        errors = np.array(seen[-1].errors[side])
        allowed = _CONTRADICTED * np.sqrt(errors**2 + fresh.var(0, ddof=1) / len(fresh))
        off = abs(fresh.mean(0) - shown) > allowed + 1e-3 * abs(shown)
        for (name, value), far in zip(_signed(procedure, shown).items(), off, strict=True):
            if far:
                notes.append(
                    f"You were shown {name} = {value:.4g} for the chosen design, but its fresh "
                    f"runs give {chosen['mean'][name]:.4g}. If that would change your answers, "
                    "search again over narrower ranges."
                )
    return notes


def _seed_sign(case: CompromiseCase, samples: list[np.ndarray]) -> unseeded.Sign | None:
    """Any sign of an ignored seed, in each point's runs."""
    if not samples:
        return None
    names, signs = zip(*case.procedure.signs.items(), strict=True)
    samples = sorted((own * signs for own in samples), key=len, reverse=True)
    moments, n = np.array([*map(moments_of, samples)]), np.array([*map(len, samples)])
    sign = unseeded.constant_sign(case, names, moments, n)
    return sign or unseeded.cycle_sign(case, names, samples)


def answer(case: CompromiseCase, search: Search, seconds: float) -> Result:
    """The result of a search as it stands."""
    procedure = case.procedure
    history = search.history
    region = case.procedure.region
    runs, places = history.runs(), _places(search)
    # A replay may lack runs that a question rests on, and then has no question yet.
    whole = all(getattr(step, "runs", ()) is not None for step in history.steps[:-1])
    answers = history.answers if whole else []
    noisy = np.any([np.ptp(own, axis=0) > 0 for own in runs.values()], axis=0)
    designs = [_design(case, point, len(own), own, noisy) for point, own in runs.items()]
    notes = _cycle_warnings(answers, places)
    selected = []
    undecided = []
    choice = history.choice if whole and search.done else None
    question = search.question if whole else None
    if choice:
        fresh = (history.experiments[-1].runs or [])[0]
        place = places[choice.point]
        designs[place] = _design(case, choice.point, designs[place]["n"], fresh, noisy)
        notes += _fresh_warnings(search, choice.point, fresh, designs[place])
        selected, reason = [place], choice.reason
    else:
        undecided = [places[own.preferred] for own in answers[-1:]]
        reason = f"It waits for {'an answer' if question else 'runs'}."
    summary = search.summary() if runs and whole else None
    cuts = next((own.cuts for own in reversed(history.experiments) if own.cuts), [])
    return result(
        case,
        **unseeded.doubts(case, _seed_sign(case, list(runs.values())), notes),
        stopped=case.ending(bool(choice), bool(choice and choice.limited), history.observations)[0],
        seconds=seconds,
        observations=history.observations,
        designs=designs,
        selected=selected,
        undecided=undecided,
        answer=region.values(choice.point) if choice else None,
        reason=reason,
        weights=None
        if not summary or summary.weights is None
        else _named(procedure, summary.weights),
        questions=len(answers),
        comparisons=[_comparison(procedure, own, places) | {"reply": own.reply} for own in answers],
        question=question_entry(search, question) if question else None,
        search={
            "directions": _directions(procedure),
            "ranges": {own.name: [own.value(0), own.value(own.steps)] for own in region.variables},
            "constraints": [
                _half_plane(region, *own) for own in zip(region.rows, region.limits, strict=True)
            ],
            "cuts": [_half_plane(region, normal, offset) for *normal, offset in cuts],
            "estimates": [_signed(procedure, own) for own in summary.means] if summary else [],
        },
    )
