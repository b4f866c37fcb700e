"""Which kernels make up each selection procedure."""

from typing import Any

from hpcsel.goals import TIERED
from hpcsel.procedures.selection import Selection
from hpcsel_kernels.selection import (
    allocation,
    certificate,
    constrained,
    estimates,
    evi,
    greedy,
    kn,
    ocba,
    pairwise,
    pareto,
    rounds,
    stages,
    tiers,
    ue,
)

_ADVANCES = {
    "certified": certificate.advance,
    "kn": kn.advance,
    "knockout": kn.advance,
    "rinott": stages.rinott,
    "gsp": stages.gsp,
    "fbkt": greedy.fbkt,
    "efg": greedy.efg,
}
_SCHEMES = {"top": pairwise.top, "pareto": pairwise.pareto, "best-feasible": pairwise.best_feasible}
_RULES = {
    "critical-pairs": ocba.critical_pairs,
    "evi": evi.linear_loss,
    "evi-01": evi.zero_one,
    "kg": evi.knowledge_gradient,
    "ue": ue.uncertainty,
    "equal": allocation.equal,
}
_OCBA = {
    "best": ocba.best,
    "best-feasible": ocba.best,
    "top": ocba.top,
    "pareto": ocba.multiobjective,
}


def shape_of(goal: str) -> Any:
    """The module with the goal's `answer`, `claim` and `prove`."""
    return tiers if goal in TIERED else pareto if goal == "pareto" else constrained


def parts_of(procedure: Selection) -> dict[str, Any]:
    """By the plan's field. Only those that will be called, since each takes time to compile."""
    name, goal = procedure.scheme, procedure.problem.goal
    shape = shape_of(goal)
    parts = {
        "reset": rounds.reset,
        "step": rounds.step,
        "conclude": rounds.conclude,
        "estimate": estimates.estimate,
        "answer": shape.answer,
        "prove": shape.prove,
    }
    if procedure.entry.needs != "tolerance":
        parts["bound"] = estimates.bound
    if name == "iz":
        return parts | {"advance": _SCHEMES.get(goal, pairwise.tiered)}
    if name in _ADVANCES:
        return parts | {"advance": _ADVANCES[name]}
    rules = _RULES | {"ocba": _OCBA.get(goal, ocba.critical_pairs)}
    return parts | {
        "advance": allocation.advance,
        "rule": allocation.given if procedure.rule else rules[name],
        "claim": shape.claim,
        "posterior": rounds.posterior,
    }
