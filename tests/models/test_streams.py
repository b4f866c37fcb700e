"""Generators, programs and traces, on every backend, and their folders and reports."""

import json
import math
import random
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats

import hpcsel
import programs
from commands import command_here
from hpcsel.cli import examples
from long_runs import capacity, covers, said, steady
from reference import queues
from support import CHROMIUM, HPCSEL, is_running, json_here, json_of, started, timeless, wait_until

VALUES = np.random.default_rng(1).normal(10, 2, (20_000, 2)).round(4).tolist()


def program(body, *arguments, **settings):
    noting = f"open({str(Path('pid').absolute())!r}, 'w').write(str(os.getpid()))"
    lines = "import json, os, random, sys, time", "random.seed(sys.argv[1])", noting, body
    Path("a b.py").write_text("\n".join(lines))
    return {"command": [sys.executable, "a b.py", "{seed}", *arguments], **settings}


def trace(rows, header="a,b", **goal):
    Path("trace.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return steady({"trace": "trace.csv"}, **goal)


@pytest.mark.parametrize(
    "printing",
    [
        'print(\'{"a": %r, "b": %r, "note": "x"}\' % (a, b))',
        "print(*['a,b'] * first, f'{a},{b}', sep='\\n')",
        "print(*['Starting up', '# a b'] * first, f'{a} {b}', '', '# log', sep='\\r\\n')",
    ],
    ids=["json", "csv", "banner"],
)
def test_a_program_equals_a_generator_and_is_ended(printing):
    Path("values.json").write_text(json.dumps(VALUES))
    loop = "for row, (a, b) in enumerate(json.load(open(sys.argv[2])) * 99):"
    body = f"{loop}\n    first = row == 0\n    {printing}"
    result = steady(program(body, "values.json"), precision=0.01)
    expected = steady(lambda design, rng: ({"a": a, "b": b} for a, b in VALUES), precision=0.01)
    assert result.observations == expected.observations and result.stopped == "decided"
    assert result.designs[0].mean == pytest.approx(expected.designs[0].mean, rel=1e-12)
    assert not is_running(Path("pid").read_text())


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("print('nan')", r"observation 3 gave y = nan \(NaN\)"),
        ("print('oops')", "observation 3 printed 'oops'"),
        (
            "sys.exit('out of licences')",
            "(?s)observation 3 .* status 1.*out of licences.*To repeat",
        ),
        ("time.sleep(600)", "observation 3 timed out"),
        ("print('x' * 10**7, end='')", "a line of over"),
    ],
)
def test_a_programs_failure_names_its_row(ending, message, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(hpcsel.RunError, match=message):
        steady(program(f"print(1, 2, sep='\\n', flush=True)\n{ending}", timeout=2))
    assert not is_running(Path("pid").read_text())


def test_a_program_is_started_again_for_each_capacity():
    model = program("while True: print(random.gauss(60 / int(sys.argv[2]), 1))", "{c}")
    assert capacity(model, "y <= 7", top={"resources": {"c": {"to": 50}}}).answer == {"c": 9}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda: {"a": math.inf}, "observation 301 gave a = inf"),
        (lambda: {"b": 1}, "observation 301 gave no output 'a'"),
        (lambda: {"a": "1"}, "observation 301 gave {'a': '1'}"),
        (lambda: {"a": None}, "observation 301 gave {'a': None}"),
        (lambda: 1 / 0, "(?s)in rows.*ZeroDivisionError"),
    ],
)
def test_a_generators_failure_names_its_row(row, message):
    def rows(design, rng):
        yield from [{"a": 1.0}] * 300
        yield row()

    with pytest.raises(hpcsel.RunError, match=message):
        steady(rows)


def test_global_generators_are_seeded_and_restored():
    def rows(design, rng):
        while True:
            yield random.random() + np.random.random()

    before = random.getstate()
    first, again, other = (
        hpcsel.select(rows, find="steady-state", seed=seed) for seed in (1, 1, 2)
    )
    assert first == again != other and random.getstate() == before


def test_a_long_trace_is_used_whole():
    result = trace([(i, a, "x") for i, (a, _) in enumerate(VALUES)], "time,a,label")
    (low, high), exact = (
        result.designs[0].interval["a"],
        stats.norm.ppf(0.975) * 2 / math.sqrt(20_000),
    )
    assert (result.stopped, result.observations, list(result.designs[0].mean)) == (
        "decided",
        20_000,
        ["a"],
    )
    assert (high - low) / 2 == pytest.approx(exact, rel=0.4)
    assert said(result, "time only rises") and said(result, "left out: label")


def test_a_short_trace_says_how_much_more_is_needed():
    result = trace([row[:1] for row in VALUES[:2000]], "a", precision=0.002, confidence=0.99)
    assert (result.stopped, result.undecided) == ("budget", [0]) and covers(result, {"a": 10})
    assert 0.6 < (2000 + result.more_needed) / (2.576 * 2 / 0.02) ** 2 < 2
    assert said(result, f"About {result.more_needed:,} more")
    assert said(trace(VALUES[:5]), "too short for any interval")


@pytest.mark.parametrize(
    "drift",
    [lambda i: i / 5000, lambda i: -i / 10, lambda i: 3 * (i > 15_000)],
    ids=["slow", "steep", "late step"],
)
def test_a_drifting_trace_gets_no_interval(drift):
    result = trace([(a, b + drift(i)) for i, (a, b) in enumerate(VALUES)], confidence=0.999)
    assert result.stopped == "budget" and said(result, "b drifts")
    assert result.designs[0].interval["b"] == [None, None] and covers(result, {"a": 10})


@pytest.mark.parametrize("cell", ["", "n/a", "nan", "1e999"])
def test_a_traces_bad_cell_is_named(cell):
    with pytest.raises(hpcsel.StudyError, match=r"trace.csv, row 9002, column 'b'"):
        trace([*VALUES[:9000], (1, cell), *VALUES[:10]])


@programs.needs_package("simpy")
@pytest.mark.slow
def test_the_simpy_examples_meet_erlangs_formula():
    shop = hpcsel.Study.load(
        examples.study_file("simpy-steady"), {"goal.confidence": 0.999, "goal.precision": 0.2}
    )
    wait = queues.erlang_wait(1, 1.2, 2)
    assert covers(hpcsel.run(shop)[0], {"wait": wait, "stay": wait + 1.2})
    least = next(c for c in range(1, 30) if queues.erlang_wait(1, 4.5, c) <= 0.5)
    centre = examples.study_file("simpy-capacity")
    assert hpcsel.run(centre).answer == {"agents": least}
    rules = {
        "procedure": {"name": "lee-park", "watch": "waiting"},
        "goal.subject_to": "0.6 <= utilisation <= 0.8",
    }
    result = hpcsel.run(hpcsel.Study.load(centre, rules))
    assert result.stopped == "decided" and len(result.changes) > 1


STUDY = """
    model.python = "model.py:rows"
    resources.c.to = 20
    goal = { find = "capacity", subject_to = "y <= 2.2" }
"""
MODEL = "def rows(design, rng):\n    while True:\n        yield rng.normal(10 / design['c'])\n"


@programs.engines
def test_every_backend_gives_the_same(engine):
    Path("model.py").write_text(MODEL)
    Path("study.toml").write_text(STUDY + "sweep.seed = [1, 2]\n")
    for settings in {}, {"macroreps": 6}:
        expected = hpcsel.run(hpcsel.Study.load("study.toml", settings), workers=1)
        words = [f"--set={key}={value}" for key, value in settings.items()]
        launcher, options = programs.SMALL_ENGINES[engine]
        done = json_of("run", "study.toml", *words, *options, launcher=launcher)
        assert done == timeless(expected.to_dict()["results"])


@pytest.mark.slow
def test_a_folder_keeps_answers_and_adds_macroreplications():
    run = "run", "--example=mms", "--out=out"
    (answer,) = json_here(*run)
    assert "reusing 1 of 1" in command_here(*run).stderr
    json_here(*run, "--set=macroreps=3")
    (more,) = json_here(*run, "--set=macroreps=6")
    assert [more] == json_here("run", "--example=mms", "--set=macroreps=6")
    assert json_here("report", "out") == [answer, more]


def test_an_interrupted_run_shows_and_keeps_what_it_has():
    Path("model.py").write_text(
        "def rows(design, rng):\n    yield from rng.normal(5, 1, 5000)\n"
        "    open('far', 'w')\n    __import__('time').sleep(600)\n"
    )
    Path("study.toml").write_text(
        'model.python = "model.py:rows"\ngoal = { find = "steady-state", precision = 1e-4 }'
    )
    with started(*HPCSEL, "run", "study.toml", "--json", "--out=out") as process:
        wait_until(Path("far").exists)
        process.send_signal(signal.SIGINT)
        (entry,) = json.loads(process.communicate(timeout=60)[0])["results"]
    assert (process.returncode, entry["stopped"]) == (130, "interrupted")
    assert entry["designs"][0]["mean"]["y"] == pytest.approx(5, abs=0.1)
    assert json_here("report", "out") == timeless([entry])


def test_check_and_advice():
    Path("model.py").write_text(MODEL)
    Path("study.toml").write_text(STUDY)
    assert json_here("check", "study.toml")[0]["seed"] == "honoured"
    assert (
        json_here("procedures", "study.toml", "--set=procedure.name=kn")[0]["recommended"]
        == "confirmed"
    )
    Path("model.py").write_text(MODEL.replace("rng.normal", "float"))
    assert "NOT honoured" in command_here("check", "study.toml").stdout


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.slow
def test_the_reports_plot_the_run():
    name = "<b>x<img src=x>"
    Path("trace.csv").write_text(
        "\n".join([name, *(str(a + 50 * (i < 100)) for i, (a, _) in enumerate(VALUES))])
    )
    Path("study.toml").write_text('model.trace = "trace.csv"\ngoal.find = "steady-state"')
    (series,) = json_here("run", "study.toml", "--out=steady")
    (search,) = json_here("run", "--example=mms", "--out=capacity")
    with sync_playwright() as playwright:
        page, plots = playwright.chromium.launch(executable_path=CHROMIUM).new_page(), []
        for out in "steady", "capacity":
            assert command_here("report", out).returncode == 0
            page.goto(Path(out, "report.html").absolute().as_uri())
            page.wait_for_selector(".gtitle")
            page.wait_for_load_state()
            own = page.locator(".js-plotly-plot").last  # after any of the intervals
            plots.append(own.evaluate("p => [p.data, p.layout.shapes]"))
            assert page.locator("img, b").count() == 0
        assert search["changes"][1]["reason"] in page.inner_text("body")
    ((values, band, _), (warm_up,)), ((servers, measure, *targets), _) = plots
    assert (
        values["y"] == series["series"]["values"][name] and warm_up["x1"] == series["warmup"] >= 100
    )
    assert band["y"][1:3] == series["designs"][0]["interval"][name]
    assert servers["y"][:-1] == [own["parameters"]["servers"] for own in search["designs"]]
    assert sorted(own["y"][0] for own in targets) == [0.78, 0.85]
    assert "below 0.78" in servers["hovertext"][1] and max(measure["x"]) <= search["observations"]
