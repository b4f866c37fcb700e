"""Study files: what they mean, and how their faults are told."""

from pathlib import Path

import pytest

import hpcsel
from hpcsel.questions.constraints import Constraint, parse

STUDY = """
[model]
means = [-1, 1]
variances = 1.0
[goal]
find = "feasible"
subject_to = ["y <= 0"]
"""
LISTS = "means = [-1, 1]\nvariances = 1.0"
FUNCTION = STUDY.replace(LISTS, 'python = "model.py:simulate"')


def load(text, **overrides):
    Path("model.py").write_text("def simulate(design, rng):\n    return rng.normal(5)\n")
    Path("study.toml").write_text(text)
    return hpcsel.Study.load("study.toml", overrides)


def from_table(content, goal="y <= 0"):
    Path("systems.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(STUDY.replace(LISTS, 'file = "systems.csv"').replace("y <= 0", goal))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STUDY.replace("-1", "nan"), ["model.means[0]", "finite"]),
        (STUDY.replace("-1", '"low"'), ["model.means[0]", "numbers"]),
        (STUDY.replace("-1", "true"), ["model.means[0]", "numbers"]),
        (STUDY.replace("[-1, 1]", "[]"), ["model.means", "empty"]),
        (STUDY.replace("[-1, 1]", "{ a = [1, inf] }"), ["model.means.a[1]", "finite"]),
        (STUDY.replace("1.0", "-1"), ["model.variances", "from 0"]),
        (STUDY.replace("1.0", "[1, -1]"), ["model.variances[1]", "from 0"]),
        (STUDY.replace("1.0", "[1, 1, 1]"), ["model.variances", "3 values", "equal length"]),
        (STUDY.replace("[-1, 1]", "{ y = [1, 2], z = [1] }"), ["model.means.z", "equal length"]),
        (STUDY.replace("1.0", "{ z = 1 }"), ["model.variances", "['y']"]),
        (STUDY.replace("variances", "variance"), ["model.variance:", "'variances'"]),
        (STUDY.replace("variances = 1.0", ""), ["model.variances: missing"]),
        (STUDY.replace("means", "mean"), ["model.mean:", "'means'"]),
        (STUDY.replace("variances = 1.0", 'builtin = "halves"'), ["means and builtin", "one"]),
        (STUDY.replace(LISTS, 'builtin = "eighten"'), ["model.builtin", "'eighteen'"]),
        (STUDY.replace(LISTS, 'builtin = "halves"\ngap = 1\nk = 5e9'), ["model.k", "2^32"]),
        (STUDY.replace(LISTS, 'file = "none.csv"'), ["model.file", "none.csv", "Check the path"]),
        (STUDY + "confidence = 95", ["goal.confidence", "0.95"]),
        (STUDY + "confidense = 0.9", ["goal.confidense", "'confidence'"]),
        (STUDY + "macroreps = 10", ["goal.macroreps", "above all tables"]),
        (STUDY + "[procedur]", ["procedur:", "'procedure'"]),
        (STUDY + "[goal]", ["line 8", "TOML"]),
        (STUDY.replace("y <=", "z <="), ["goal.subject_to", "'z'", "y"]),
        (STUDY.replace("y <= 0", "y == 0"), ["goal.subject_to", '"y <= 0"']),
        (STUDY.replace("y <= 0", "y <= nan"), ["goal.subject_to", "finite"]),
        (STUDY.replace("y <= 0", "0 <= y >= 1"), ["goal.subject_to", "cannot read"]),
        (STUDY.replace("y <= 0", "1 <= y <= 0"), ["goal.subject_to", "lower bound"]),
        (STUDY.replace('"feasible"', '"cheapest"'), ["goal.find", '"feasible"']),
        ("seed = -1" + STUDY, ["seed", "from 0"]),
        ("macroreps = 0" + STUDY, ["macroreps", "from 1"]),
        (STUDY + '[procedure]\nname = "fdp"', ["procedure.tolerance", "positive"]),
        (STUDY + "[procedure]\ntolerance = { z = 1 }", ["procedure.tolerance.z", "y"]),
        (STUDY + "[procedure]\nn0 = 1", ["procedure.n0", "2 or more"]),
        (STUDY + "[procedure]\nbudget = 7", ["procedure.budget", "8", "n0"]),
        (STUDY + "[procedure]\ncap = 3", ["procedure.cap", "n0"]),
        (STUDY + "[procedure]\nshrink = 1", ["procedure.shrink", "0.9"]),
        (STUDY + '[procedure]\nkernel = "bridge"', ["procedure.kernel", '"auto"']),
        (STUDY + '[sweep]\n"procedure.n0" = 5', ["sweep.procedure.n0", "list"]),
        (STUDY + '[sweep]\n"procedure.n0" = [5, 1]', ["procedure.n0: 1"]),
        (STUDY + "[designs]\na = [1]", ["designs", "Remove"]),
        (FUNCTION.replace("model.py", "none.py"), ["model.python", "none.py", "Check the path"]),
        (FUNCTION.replace(":simulate", ":simulat"), ["model.python", "'simulate'"]),
        (FUNCTION.replace(":simulate", ""), ["model.python", "model.py:simulate"]),
        (FUNCTION.replace("model.py:simulate", "math:sin"), ["model.python", "(design, rng)"]),
        (FUNCTION.replace("y <=", "delay <="), ["goal.subject_to", "'delay'", "y"]),
        (FUNCTION + "[outputs]\nz = { range = [0, 1] }", ["outputs.z", "y"]),
        (FUNCTION + "[outputs]\ny = { range = [1, 0] }", ["outputs.y.range", "least"]),
        (FUNCTION + "[designs]\na = []", ["designs.a", "at least one"]),
        (FUNCTION + "[designs]\na = [nan]", ["designs.a", "finite"]),
        (FUNCTION + "[designs]\na = { from = 1, to = 0 }", ["designs.a.step"]),
        (FUNCTION + "[designs]\na = { from = 1, too = 2 }", ["designs.a.too", "'to'"]),
        (FUNCTION + "[designs]\na = { from = 1, to = 1e15 }", ["designs.a", "limit"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_fault_names_the_file_the_key_and_the_cure(text, words):
    with pytest.raises(hpcsel.StudyError) as caught:
        hpcsel.run(load(text), workers=1)
    message = str(caught.value)
    assert message.startswith("study.toml: ")
    assert "\n" not in message
    assert all(word in message for word in words), message


def test_constraints():
    assert parse(["y<=0", "2 <= mean delay", "1e3 ≥ z > −.5"]) == (
        Constraint("y", 1, 0),
        Constraint("mean delay", -1, 2),
        Constraint("z", 1, 1000),
        Constraint("z", -1, -0.5),
    )


def test_a_sweep_takes_its_first_key_slowest_and_merges_tables():
    results = hpcsel.run(
        load(
            STUDY
            + """
            [procedure]
            tolerance = 5
            n0 = 7
            [sweep]
            model.variances = [1e-6, 1e-4]
            procedure = [{ name = "fdp" }, { name = "rfdp", n0 = 4, tolerance = 0.5 }]
            """
        )
    )
    assert [result.case["model.variances"] for result in results] == [1e-6, 1e-6, 1e-4, 1e-4]
    assert [(r.procedure, r.observations) for r in results] == [("fdp", 14), ("rfdp", 16)] * 2
    with pytest.raises(AttributeError, match="pick one"):
        _ = results.selected


def test_an_override_beats_the_sweep():
    sweep = '[sweep]\nseed = [1, 2]\nprocedure = [{ name = "fdp", tolerance = 50, n0 = 3 }]'
    (result,) = hpcsel.run(load(STUDY + sweep, **{"seed": 5, "procedure.n0": 9}))
    assert result.case == {"procedure": {"name": "fdp", "tolerance": 50, "n0": 9}}
    assert result.observations == 18


def test_a_setting_without_effect_is_pointed_out():
    assert "procedure.shrink" in hpcsel.run(load(STUDY + "[procedure]\nshrink = 0.5")).warnings[0]


def parameters(text):
    return [design.parameters for design in hpcsel.run(load(text), workers=1).designs]


def test_a_grid_takes_its_last_key_fastest():
    found = parameters(
        FUNCTION + '[designs]\na = ["x", "y"]\nb = { from = 0.1, to = 0.3, step = 0.1 }'
    )
    assert found == [{"a": a, "b": b} for a in "xy" for b in (0.1, 0.2, 0.3)]
    found = parameters(FUNCTION + "[designs]\nb = { from = 10, to = -5, step = -10 }")
    assert repr(found) == "[{'b': 10}, {'b': 0}]"


def test_designs_from_a_file_keep_their_types():
    Path("designs.csv").write_text("rate,mode,rts,code\n1,a,TRUE,007\n5.5,b,false,12\n")
    assert repr(parameters('designs = "designs.csv"' + FUNCTION)) == repr(
        [
            {"rate": 1, "mode": "a", "rts": True, "code": "007"},
            {"rate": 5.5, "mode": "b", "rts": False, "code": "12"},
        ]
    )
    for ambiguous in 'rate\n"1,000"\n"2,000"', "rate;a\n1.000;1\n2.000;1,5":
        Path("designs.csv").write_text(ambiguous)
        with pytest.raises(hpcsel.StudyError, match="row 2, column 'rate'"):
            parameters('designs = "designs.csv"' + FUNCTION)


@pytest.mark.parametrize(
    "content",
    [
        "mean,variance\n-1.5,4\n2,0.25\n",
        "\ufeffMean , SD\r\n-1.5, 2\r\n\r\n2,.5,\r\n",
        "mean;variance\n−1,5;4\n2;0,25\n",
        "mean;variance\n-1.500;4\n2;0.25\n",
        "variance\tmean\n4\t-1.5\n0.25\t2e0".encode("utf-16"),
    ],
)
def test_a_table_is_the_same_model_as_lists(content):
    lists = load(STUDY.replace(LISTS, "means = [-1.5, 2]\nvariances = [4, 0.25]"))
    assert hpcsel.run(from_table(content)) == hpcsel.run(lists)


def test_a_table_with_names_and_outputs():
    answer = hpcsel.run(
        from_table(
            "name,delay_mean,delay_sd,pdr_mean,pdr_variance\nA,1,0,0.9,0\nB,2,0,0.7,0", "pdr >= 0.8"
        )
    )
    assert answer.selected == [0]
    assert answer.designs[1].parameters == {"name": "B"}
    assert answer.designs[1].mean == {"delay": 2, "pdr": 0.7}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mean,variance\n1,1\nNaN,1", "row 3, column 'mean'"),
        ("mean,sd\n1,-1", "row 2, column 'sd'"),
        ("mean,sd\n1", "row 2, column 'sd': the cell is empty"),
        ("mean,sd\n1,5,1", "row 2: a cell has no column name"),
        ("mean;sd\n1.25;1\n2,5;1", "row 2, column 'mean'"),
        ("mean;sd\n1.500;1\n2;1", "row 2, column 'mean'"),
        ("name,mean,sd\na,1,1\nTotal,1,1", "row 3: a row of totals"),
        ("mean,varience\n1,1", "no column 'variance' or 'sd'"),
        ("mean,sd,variance\n1,1,1", "Keep one"),
        ("mean,mean,sd\n1,1,1", "two columns"),
        ("mean,sd\n", "no data"),
        ('name,mean,sd\n"a,1,1\nb,2,1', "quotes"),
        ("name,mean,sd\né,1,1".encode("cp1252"), "UTF-8"),
    ],
)
def test_a_broken_table_is_refused(content, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        from_table(content)
