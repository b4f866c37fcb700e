"""The eleven questions on small normal problems, and ways to put them."""

import numpy as np

import hpcsel
from hpcsel.study.catalogue import PROCEDURES
from support import variates

BY_Y, BOTH = {"minimize": "y"}, {"minimize": "y", "subject_to": "z <= 0"}
MEANS = {"y": [0.9, 0.0, 1.5, 0.3, 1.2, 0.6], "z": [-0.9, 0.6, -0.6, -0.3, -1.2, 0.3]}
VARIANCES = [1.0, 0.5, 2.0, 1.0, 0.25, 1.5]
GAP = 0.3
# Each goal's keys, and its right answer on MEANS, tier by tier.
GOALS = {
    "best": ({"find": "best", **BY_Y}, [[1]]),
    "best-and-worst": ({"find": "best-and-worst", **BY_Y}, [[1], [2]]),
    "top": ({"find": "top", "m": 3, **BY_Y}, [[1, 3, 5]]),
    "top-and-bottom": ({"find": "top-and-bottom", "m": 2, "n": 2, **BY_Y}, [[1, 3], [2, 4]]),
    "top-ranking": ({"find": "top-ranking", "m": 3, **BY_Y}, [[1], [3], [5]]),
    "ranking": ({"find": "ranking", **BY_Y}, [[1], [3], [5], [0], [4], [2]]),
    "subset-ranking": ({"find": "subset-ranking", "sizes": [2, 3], **BY_Y}, [[1, 3], [0, 4, 5]]),
    "pareto": ({"find": "pareto", "minimize": ["y", "z"]}, [[0, 1, 3, 4]]),
    "best-feasible": ({"find": "best", **BOTH}, [[3]]),
    "top-feasible": ({"find": "top", "m": 2, **BOTH}, [[0, 3]]),
    "feasible": ({"find": "feasible", "subject_to": "z <= 0"}, [[0, 2, 3, 4]]),
}
CELLS = [(goal, name) for goal in GOALS for name in PROCEDURES.fitting(goal)]


def needs(name, tolerance=GAP, budget=600):
    """The one setting that a procedure cannot do without."""
    key = next(PROCEDURES.named(name)).needs
    return {key: {"tolerance": tolerance, "budget": budget}[key]} if key else {}


def put(goal, means=MEANS, variances=VARIANCES, *, macroreps=None, seed=1, **procedure):
    """On compiled systems. `goal` is a name in GOALS, or a table."""
    study = hpcsel.Study(
        seed=seed,
        macroreps=macroreps,
        model={"means": means, "variances": variances},
        goal=GOALS[goal][0] if isinstance(goal, str) else goal,
        procedure=procedure,
    )
    return hpcsel.run(study, workers=1)[0]


def drawn(means=MEANS, variances=VARIANCES, count=20_000, seed=1, crn=False):
    """The runs that the kernels make in macro-replication 0, by design, run and output."""
    columns = np.array(list(means.values()) if isinstance(means, dict) else [means]).T
    sds = np.sqrt(np.broadcast_to(variances, len(columns)))
    return np.array(
        [
            [
                mean + sd * variates(count, seed, design=0 if crn else i, output=o).astype(float)
                for o, mean in enumerate(own)
            ]
            for i, (own, sd) in enumerate(zip(columns, sds, strict=True))
        ]
    ).transpose(0, 2, 1)


def told(runs, name, **question):
    """An ask and tell loop on such runs."""
    outputs = {output: {"normal": True} for output in "yzw"[: runs.shape[2]]}
    return hpcsel.AskTell({"i": range(len(runs))}, procedure=name, outputs=outputs, **question)


def tell_round(loop, runs):
    for run in loop.ask():
        loop.tell(run, dict(zip("yzw", runs[run.design, run.index].tolist(), strict=False)))


def tiers(answer):
    return [sorted(tier) for tier in answer.tiers or [answer.selected]]


def counts(answer):
    return [design.n for design in answer.designs]


def error(share, macroreps):
    return (share * (1 - share) / macroreps) ** 0.5
