"""Answers from a table of runs."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hpcsel
from goals import GOALS, MEANS, error, tiers
from hpcsel.report.runs import write_runs
from support import command, timeless


def table(means, n, seed=1, sd=1.0, common=0.0):
    """A row for each of n runs of each design, whose position is `servers`."""
    rng = np.random.default_rng(seed)
    waits = np.add.outer(means, common * rng.normal(size=n)) + rng.normal(0, sd, (len(means), n))
    servers, replications = np.indices(waits.shape).reshape(2, -1)
    return pd.DataFrame(
        {"servers": servers, "replication": replications + 1, "wait": waits.ravel()}
    )


def best(runs, by="servers", **more):
    return hpcsel.analyze(runs, by, **{"minimize": "wait"} | more)


def until_proved(make, k, first=10, most=10**5, **question):
    """Follow `next_runs`. `make` gives the outputs of a design's runs with some indices."""
    rows, wanted = [], [{"design": design, "runs": first} for design in range(k)]
    counts = [0] * k
    while wanted and len(rows) < most:
        for own in wanted:
            design = own["design"]
            indices = own.get("replications") or range(counts[design], counts[design] + own["runs"])
            rows += [{"i": design, "rep": index} | make(design, index) for index in indices]
            counts[design] += own["runs"]
        answer = hpcsel.analyze(rows, "i", **question)
        wanted = answer.next_runs
        assert bool(wanted) == bool(answer.undecided) == (answer.stopped != "decided")
        yield answer


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("goal", GOALS)
def test_following_its_advice_proves_every_goal(goal, crn):
    rng, keys, right = np.random.default_rng(1), *GOALS[goal]
    common = rng.normal(size=10**4) * crn

    def make(design, index):
        return {name: MEANS[name][design] + common[index] + rng.normal(0, 0.5) for name in MEANS}

    *earlier, answer = until_proved(make, 6, crn=crn, **keys)
    assert (tiers(answer), answer.stopped) == (right, "decided")
    assert 0 < len(earlier) < 15
    places = {own: at for at, tier in enumerate(right) for own in tier}
    for each in earlier:  # what was proved on the way was right too
        found = {own: at for at, tier in enumerate(tiers(each)) for own in tier}
        assert all(found.get(own) == places.get(own) for own in {*range(6)} - {*each.undecided})


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [{"minimize": "y"}, {"minimize": "y", "crn": True}, {"subject_to": "y <= 0"}],
    ids=str,
)
def test_the_confidence_holds_over_all_the_looks(question):
    """Design 0 is the best, and neither is feasible, by a hair. A t test would err in most."""
    rng, wrong, macroreps = np.random.default_rng(2), 0, 50
    for _ in range(macroreps):
        runs = rng.exponential(size=(400, 2)) - [0.9999, 0.9998]
        for n in np.geomspace(10, 400, 8).astype(int):
            answer = hpcsel.analyze(
                dict(enumerate(runs[:n].T)), wide=True, confidence=0.8, **question
            )
            if {*answer.selected} - {*answer.undecided} - {0 if "minimize" in question else None}:
                wrong += 1
                break
    assert wrong / macroreps <= 0.2 + error(0.2, macroreps)


def test_estimates_are_those_of_all_the_rows_in_any_order():
    runs = table([0, 3, 0.2], 40).iloc[7:].assign(cost=lambda own: own.wait**2, note="x")
    answer = best(runs, subject_to="p50(cost) <= 20")
    groups = runs.groupby("servers")
    assert [own.n for own in answer.designs] == [33, 40, 40] and answer.undecided == [0, 2]
    assert [own.mean["wait"] for own in answer.designs] == pytest.approx([*groups.wait.mean()])
    medians = groups.cost.agg(np.quantile, 0.5, method="inverted_cdf")
    assert [own.mean["p50(cost)"] for own in answer.designs] == [*medians]
    assert [own["parameters"] for own in answer.next_runs] == [{"servers": 0}, {"servers": 2}]
    shuffled = runs.sample(frac=1, random_state=1).sort_values("servers")
    assert best(shuffled, subject_to="p50(cost) <= 20") == answer


def test_rows_that_are_sorted_by_their_output_prove_no_more():
    for seed in range(20):
        runs = table([0, 0], 60, seed).iloc[seed:].drop(columns="replication")
        assert best(runs.sort_values("wait")).undecided


def test_every_form_of_the_same_runs():
    runs = table([0, 0.5, 3], 25)
    expected, wide = best(runs), runs.pivot(index="replication", columns="servers", values="wait")
    runs.to_csv("indexed.csv")
    runs.rename(columns=str.title).to_csv("german.csv", sep=";", decimal=",", index=False)
    wide.to_csv("wide.csv")
    named = wide.rename(columns="servers={}".format)
    for form in "indexed.csv", Path("german.csv"), "wide.csv", wide, runs.set_index("servers"):
        assert best(form) == expected
    assert best(runs.to_dict("list")) == best(runs.to_dict("records")) == expected
    assert best(named, None) == expected
    runs.to_excel("runs.xlsx", index=False)
    assert best("runs.xlsx").next_runs == expected.next_runs
    ragged = best({"small": [*wide[0]], "large": [*wide[2][:12]]}, None)
    assert [(own.parameters, own.n) for own in ragged.designs] == [
        ({"design": "small"}, 25),
        ({"design": "large"}, 12),
    ]


def test_runs_are_paired_by_their_seeds_and_only_when_told():
    runs = table([0.5, 0, 1], 30, sd=0.1, common=10).rename(columns={"replication": "Seed"})
    runs = runs.drop(index=[3, 4, 35]).sample(frac=1, random_state=1).sort_values("servers")
    apart, paired = best(runs), best(runs, crn=True)
    assert apart.undecided == [0, 1, 2] and "--crn" in apart.warnings[0]
    assert (paired.selected, paired.stopped) == ([1], "decided")
    assert best(runs.rename(columns={"Seed": "day"}), pair_by="day") == paired
    # The design that lacks some seeds is asked for those, and then all for new ones.
    close = best(table([0, 0], 30, common=10).drop(index=[3, 4]), crn=True).next_runs
    assert close[0]["replications"][:3] == [4, 5, 31] and close[1]["replications"][0] == 31


def test_designs_that_have_not_differed_are_not_proved_tied():
    assert best(table([0, 0], 100, sd=0, common=1), crn=True).undecided
    assert best(table([1, 0], 100, sd=0, common=1), crn=True).stopped == "decided"


def test_constants_formulas_and_parameters_in_the_goal():
    runs = table([9, 3, 2], 30).assign(price=lambda own: 5 + own.servers)
    needs = {"subject_to": "wait <= 5"}
    doubtful = best(runs, minimize="price", **needs)
    assert doubtful.next_runs[0]["runs"] == 270 and "--deterministic" in doubtful.warnings[-1]
    for name, outputs in [
        ("price", {"price": {"deterministic": True}}),
        ("servers", None),
        ("cost", {"cost": "50*servers + wait"}),
    ]:
        answer = best(runs, minimize=name, outputs=outputs, **needs)
        assert (answer.selected, answer.stopped) == ([1], "decided")
        assert answer.designs[0].mean.keys() == {"wait", "price", name}
    # A column's own name comes before the statistic that it might mean.
    own = best(runs.assign(**{"p95(wait)": -runs.wait}), minimize="p95(wait)")
    assert (own.selected, own.stopped) == ([0], "decided")


def test_few_runs_prove_nothing_or_bring_a_warning():
    assert [own["runs"] for own in best(table([0, 99], 1)).next_runs] == [9, 9]
    answer = best(table([0, 99], 10))
    assert answer.stopped == "decided" and "only 10 runs" in answer.warnings[0]


def test_a_run_that_is_there_twice_counts_once():
    runs = table([0, 0.5], 20).rename(columns={"replication": "seed"})
    twice = best(pd.concat([runs, runs]))
    assert twice.designs == best(runs).designs and "40 rows repeated" in twice.warnings[0]
    with pytest.raises(hpcsel.StudyError, match=r"row 40: .* repeat those from row 0"):
        best(pd.concat([runs, runs]).drop(columns="seed"))
    batches = best(pd.concat([table([0, 1], 20), table([0, 1], 20, seed=2)]))
    assert batches.observations == 80 and "add it to --by" in batches.warnings[0]


@pytest.mark.parametrize("crn", [False, True])
def test_it_reads_what_report_writes(crn):
    def simulate(design, rng):
        return {"wait": rng.normal(design["index"], 1 + 50 * crn), "seed": rng.random()}

    designs = {"index": [9, 0], "rule": ["=A1", "b, c"]}
    ran = hpcsel.select(
        simulate, designs, find="top", m=2, minimize="wait", crn=crn, out="out", workers=1
    )
    write_runs(Path("out"), Path("runs.csv"))
    answer = hpcsel.analyze("runs.csv", find="top", m=2, minimize="wait")
    assert [own.parameters for own in answer.designs] == [own.parameters for own in ran.designs]
    assert (sorted(answer.selected), answer.undecided) == ([2, 3], [])
    assert answer.designs[0].mean.keys() == {"wait", "seed"}
    assert len(hpcsel.analyze("runs.csv", "index", minimize="wait", crn=False).designs) == 2


def test_runs_made_ahead_count_only_up_to_a_missing_one():
    rows = [f"0,1,0,{index},{index},{index < 2},{index}.5" for index in (0, 1, 2, 4)]
    Path("runs.csv").write_text("\n".join(["design,x,replicate,index,seed,used,y", *rows]))
    assert hpcsel.analyze("runs.csv", minimize="y").designs[0].mean == {"y": 1.5}


@pytest.mark.parametrize(
    ("change", "question", "message"),
    [
        (None, {"by": "server"}, "no column 'server'. Did you mean 'servers'"),
        (None, {"minimize": "wiat"}, "no column 'wiat'. Did you mean 'wait'"),
        (None, {"by": None, "minimize": "delay"}, "no column 'delay'"),
        (None, {"by": None}, "as in --by servers"),
        (None, {"by": 3}, "by: 3 is not allowed"),
        (None, {"minimize": None}, "give an output"),
        (None, {"minimize": None, "minimise": "wait"}, "Did you mean 'minimize'"),
        (None, {"find": "capacity"}, "no goal on listed designs"),
        (None, {"wide": True}, "a goal has one output"),
        (None, {"outputs": {"wait": {"range": [0, 1]}}}, "row 2: that run gave wait = -0.7"),
        (None, {"pair_by": "day"}, "no column 'day'"),
        ({"wait": [1.0, None] * 10}, {}, "row 1, column 'wait': the cell is empty.* bias"),
        ({"wait": [1.0, np.inf] * 10}, {}, "row 1, column 'wait': 'inf' is not allowed"),
        ({"servers": [1, None] * 10}, {}, "row 1, column 'servers': the cell is empty"),
        ({"replication": range(20)}, {"crn": True}, "no two designs have a replication in common"),
        ({"replication": 1}, {"crn": True}, "row 1, column 'replication'"),
    ],
    ids=str,
)
def test_faults(change, question, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        best(table([0, 1], 10).assign(**change or {}), **question)


def behaviorspace(runs, steps):
    """A file in which these runs end. Their earlier steps favour the other design."""
    rows = [
        f"{number},{run.servers},0.5,{step},{run.wait if step == steps[-1] else -run.wait}"
        for step in steps
        for number, run in enumerate(runs.itertuples(), 1)
    ]
    above = ['"BehaviorSpace results (NetLogo 6.4.0)"', '"Shop.nlogo"', '"experiment"', '"today"']
    above += '"min-pxcor","max-pxcor","min-pycor","max-pycor"', '"-17","17","-17","17"'
    header = '"[run number]","servers","load","[step]","wait"'
    (path := Path("runs.csv")).write_text("\n".join([*above, header, *rows]))
    return path


def test_behaviorspace_gives_each_runs_last_step():
    runs = table([3, 0], 30)
    assert best(behaviorspace(runs, [100])) == best(runs)
    answer = best(path := behaviorspace(runs, range(4)), by=None)
    assert answer.designs == best(runs).designs and "last step is used: 3" in answer.warnings[0]
    with pytest.raises(hpcsel.StudyError, match="no parameter or output"):
        best(path, minimize="[step]")
    with pytest.raises(hpcsel.StudyError, match="Give each run a number of its own"):
        best(behaviorspace(runs, [0, 1, 0, 1]))


def sheet(*more, first="Day"):
    """A column for each design, beside one that counts the rows."""
    waits = table([40, 50], 30).wait.to_numpy().reshape(2, -1)
    rows = [f"{day},{a},{b}" for day, (a, b) in enumerate(waits.T, 1)]
    below = [own.format(*waits.mean(1)) for own in more]
    (path := Path("runs.csv")).write_text("\n".join(["Waits", f"{first},2,3", *rows, *below]))
    return path


def test_a_spreadsheet_gives_the_tidy_tables_answer():
    runs = table([40, 50], 30)
    tidy, wide = best(runs), best(sheet())
    assert [own.mean for own in wide.designs] == [own.mean for own in tidy.designs]
    assert "'Day' holds no runs" in wide.warnings[0]
    assert "gap in row 33" in best(sheet("31,,50.5", "32,40.5,50.1")).warnings[1]
    shown = runs.assign(wait=runs.wait.map("${}".format)).rename(columns={"wait": "Wait (min)"})
    assert best(shown, find="BEST", confidence="95%", crn="false", wide="no") == tidy
    spelt = best(runs.assign(servers=["fifo"] * 29 + ["FIFO"] + ["lifo"] * 30))
    assert "'fifo' and 'FIFO'" in spelt.warnings[0]


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        (lambda: sheet("Average,40,50", first="rep"), "row 33: it sums up"),
        (lambda: sheet(",{:.4f},{:.4f}", first="rep"), "row 33: it sums up"),
        (lambda: sheet(first="time"), "steps of a run"),
        (lambda: table([0, 1], 20).assign(servers=["a"] * 39 + ["Mean"]), "row 39: it sums up"),
        (lambda: table([0, 1], 20).assign(replication=1, Step=[*range(20)] * 2), "steps of a run"),
        (lambda: table([0, 1], 20).assign(replication=np.arange(40) // 10), "parts of one run"),
        (lambda: {"servers": [1, 2], "rep1": [3, 4], "rep2": [5, 6], "rep3": [7, 9]}, "Transpose"),
    ],
)
def test_what_is_no_run_never_counts_as_one(runs, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        best(runs())


@pytest.mark.parametrize("runs", [None, 3, {"wait": 3}, [1, 2], {}], ids=str)
def test_what_is_no_table(runs):
    with pytest.raises(hpcsel.StudyError, match=r"^runs: (give|no data)"):
        best(runs)


@pytest.mark.slow
def test_the_command():
    runs = table([0, 0.1, 5], 20, common=3).assign(rule="=1+1", late=lambda own: own.wait > 9)
    runs.to_csv("runs.csv", index=False)
    words = (
        "analyze",
        "runs.csv",
        "--by=servers,rule",
        "--minimize=cost",
        "--crn",
        "--next=next.csv",
    )
    words += "--derive=cost=2*wait", "--range=late=0,1", "--subject-to=late <= 60%"
    done = command(*words, "--tolerance=cost=0.01", "--confidence=90%", "--json", "--html=r.html")
    assert done.returncode == 0, done.stderr
    outputs = {"cost": "2*wait", "late": {"range": [0, 1]}}
    question = {"minimize": "cost", "subject_to": "late <= 0.6", "confidence": 0.9, "crn": True}
    answer = best(runs, ["servers", "rule"], outputs=outputs, tolerance={"cost": 0.01}, **question)
    assert timeless(json.loads(done.stdout)["results"]) == timeless([answer.to_dict()])
    rows = list(csv.DictReader(Path("next.csv").read_text().splitlines()))
    assert rows[0] == {"servers": "0", "rule": "'=1+1", "runs": "1", "replication": "21"}
    assert len(rows) == sum(own["runs"] for own in answer.next_runs)
    assert "Runs to make next" in Path("r.html").read_text() and "21 to " in str(answer)

    kept = Path("runs.csv").read_bytes()
    done = command(*words, "--html=./runs.csv")
    assert (done.returncode, Path("runs.csv").read_bytes()) == (2, kept)
