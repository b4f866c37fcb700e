"""Settings that are typed loosely make the same study as the tidy ones."""

import json
from pathlib import Path

import pytest

import hpcsel
from hpcsel.study.folder import saved_as
from support import json_here

BEST = {"find": "best", "minimize": "y"}
STEADY = {"find": "steady-state", "precision": 0.05}
OWN_TEXT = "minimize", "maximize", "subject_to", "python", "command"


def simulate(design, rng):
    return rng.normal(design["x"])


def as_text(value):
    """The table with each of our values as a text in capitals."""
    if isinstance(value, dict):
        return {key: own if key in OWN_TEXT else as_text(own) for key, own in value.items()}
    return list(map(as_text, value)) if isinstance(value, list) else str(value).upper()


@pytest.mark.parametrize(
    "table",
    [
        {
            "seed": 2**63 + 1,
            "model": {"means": [0.2, 0.5], "distribution": "bernoulli"},
            "goal": {"find": "subset-ranking", "sizes": [1], "minimize": "y", "confidence": 0.9},
            "procedure": {"name": "intervals", "tolerance": {"y": 0.1}, "crn": False},
        },
        {
            "model": {"builtin": "eighteen"},
            "goal": BEST,
            "sweep": {
                "model.variances": ["constant", "increasing"],
                "procedure": [{"name": "kn", "tolerance": 0.1}, {"n0": 20}],
            },
        },
        {
            "model": {"python": simulate, "on_failure": "set-aside", "timeout": 2.5},
            "designs": {"x": {"from": 1, "to": 3, "continuous": True}},
            "outputs": {"y": {"normal": True}},
            "goal": BEST,
            "search": {"name": "cma-es", "budget": 5000},
        },
        {
            "model": {"command": ["echo", "{x}", "{seed}"], "retries": 0},
            "designs": {"x": {"from": 1, "to": 3}},
            "outputs": {"y": {"range": [0, 9]}},
            "goal": BEST,
        },
        {
            "model": {"builtin": "mms", "interarrival": 0.5},
            "resources": {"servers": {"to": 9, "cost": 1.5}},
            "goal": {"find": "capacity", "subject_to": "wait <= 1"},
        },
        {"model": {"builtin": "tandem", "service": [0.5, 1], "interarrival": 9}, "goal": STEADY},
        {"model": {"builtin": "inventory", "s": 10}, "goal": STEADY},
        {"model": {"builtin": "halves", "k": 4, "gap": 1e-05}, "goal": BEST, "macroreps": 5},
    ],
)
def test_it_is_the_same_study(table):
    tidy, typed = hpcsel.Study(**table), hpcsel.Study(**as_text(table))
    assert saved_as(Path(), typed).path == saved_as(Path(), tidy).path
    assert [repr(own.table) for own in typed._cases] == [repr(own.table) for own in tidy._cases]


def test_overrides_resume_the_tidy_studys_folder():
    Path("s.toml").write_text('model.builtin = "network"\ngoal = {find = "best", minimize = "pdr"}')
    tidy = json_here("run", "s.toml", "--out=out", "--set=goal.confidence=0.999")
    words = "--set=goal.confidence=99.9 %", "--set=goal.find=Best", "--set=procedure.crn=False"
    assert json_here("run", "s.toml", "--out=out", *words) == tidy
    assert len(list(Path("out/questions").iterdir())) == 1


def test_a_users_own_text_stays():
    designs = {"x": [0, 9], "mode": ["5%"], "code": "TRUE"}
    answer = hpcsel.select(
        lambda design, rng: {"BEST": simulate(design, rng)},
        designs,
        find="Top_Ranking",
        m="1",
        minimize="BEST",
        workers=1,
    )
    assert json.dumps(answer.designs[0].parameters) == '{"x": 0, "mode": "5%", "code": "TRUE"}'
    assert answer.selected == [0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget": "10,000"}, "may be 10000 or 10"),
        ({"budget": "10.000"}, "may be 10000 or 10"),
        ({"kappa": "1,200"}, "may be 1200 or 1.2"),
        ({"n0": "500%"}, "'500%' is not allowed"),
        ({"n0": "2.5"}, "2.5 is not allowed"),
        ({"crn": "maybe"}, "'maybe' is not allowed"),
        ({"tolerance": "nan"}, "'nan' is not allowed"),
    ],
)
def test_a_doubtful_text_is_refused(keys, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        hpcsel.Study(model={"builtin": "eighteen"}, goal=BEST, procedure=keys)
