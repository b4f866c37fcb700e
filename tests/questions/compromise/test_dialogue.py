"""A person's part: at a terminal, through a batch job's folder, and from Python."""

import csv
import json
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import hpcsel
from programs import MPIEXEC, needs_mpi
from support import CHROMIUM, HPCSEL, command, json_of, started, timeless

STUDY = """
model.builtin = "tradeoff"
goal = { find = "compromise", maximize = ["y1", "y2"] }
"""


@pytest.fixture(autouse=True)
def _study():
    Path("study.toml").write_text(STUDY)


def utility(outputs):
    return 2 * outputs["y1"] + outputs["y2"]


def told(*replies, **where):
    dialogue = hpcsel.Dialogue("study.toml", workers=1, **where)
    for reply in replies:
        dialogue.tell(reply)
    return dialogue


def entry(dialogue):
    return timeless([dialogue.result().to_dict()])


def test_a_person_gets_what_their_utility_gets_and_may_leave_at_every_question():
    while question := (dialogue := told(out="out")).ask():
        assert dialogue.result().answer is None
        dialogue.tell("a" if utility(question.a["mean"]) > utility(question.b["mean"]) else "b")
    study = hpcsel.Study.load("study.toml", {"goal.utility": utility})
    assert dialogue.result() == hpcsel.run(study, workers=1)[0]
    with pytest.raises(hpcsel.StudyError, match="has ended"):
        dialogue.tell("a")


def test_an_answer_that_is_taken_back_leaves_no_trace():
    assert entry(told("b", "tie", "undo", "undo", "a")) == entry(told("a"))
    ended = told("stop-b")
    assert ended.result().answer == told().ask().b["parameters"]
    assert (ended.result().stopped, ended.result().reason) == ("decided", "You were satisfied.")
    ended.tell("undo")
    assert entry(ended) == entry(told())
    for reply, message in ("undo", "first question"), ("maybe", "is no answer"):
        with pytest.raises(hpcsel.StudyError, match=message):
            ended.tell(reply)


def at_a_terminal(keys, *arguments):
    keyboard, terminal = pty.openpty()
    with (
        open(keyboard, "w") as typing,
        open(terminal) as stdin,
        started(*HPCSEL, *arguments, "--json", stdin=stdin) as process,
    ):
        print(*keys, sep="\n", file=typing, flush=True)
        output, shown = process.communicate(timeout=120)
    assert process.returncode == 0, shown
    return timeless(json.loads(output)["results"]), shown


def test_a_terminal_and_the_day_after():
    arguments = "run", "study.toml", "--workers=1"
    left, shown = at_a_terminal(["u", "what?", "B", "can't tell", "u", "A", "q"], *arguments)
    assert left == entry(told("b", "a"))
    assert "no answer to take back" in shown
    assert "none of the choices" in shown
    assert repr(told().ask()) in shown
    assert "hpcsel answer" in shown
    ended, shown = at_a_terminal(["s"], *arguments)
    assert "Question 3 " in shown
    assert "Question 1 " not in shown
    assert ended == entry(told("b", "a", "stop"))


def test_a_question_shows_outputs_errors_and_differences():
    question = told().ask()
    row = next(line for line in repr(question).splitlines() if "y2" in line)
    numbers = [float(word) for word in row.split() if word[-1].isdigit() and word != "y2"]
    a, b = question.a, question.b
    expected = [a["mean"]["y2"], a["error"]["y2"], b["mean"]["y2"], b["error"]["y2"]]
    expected += [b["mean"]["y2"] - a["mean"]["y2"], question.difference_error["y2"]]
    assert numbers == pytest.approx(expected, abs=0.006)
    for side in a, b:
        assert abs(side["mean"]["y2"] + 0.1 * side["parameters"]["x2"]) < 4 * side["error"]["y2"]


@pytest.mark.slow
def test_a_batch_job_saves_at_its_question():
    job = "run", "study.toml", "--out=out", "--workers=1"
    first = command(*job, stdin=subprocess.DEVNULL)
    assert first.returncode == 0
    assert f"hpcsel answer {Path('out').absolute()}" in first.stderr
    assert "Question 1 " in first.stdout
    assert not Path("out/results.json").exists()
    assert command("answer", "out", "b").returncode == 0
    early = command("answer", "out", "a")
    assert (early.returncode, "needs runs first" in early.stderr) == (2, True)
    assert json_of(*job, stdin=subprocess.DEVNULL) == entry(told("b"))
    assert json_of("report", "out", "--runs=runs.csv") == entry(told("b"))
    runs = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert len({run["seed"] for run in runs}) == len(runs) == told("b").result().observations


@needs_mpi
@pytest.mark.slow
def test_a_program_on_mpi_and_its_check():
    Path("sim.py").write_text(
        "import random, sys\na, seed = map(int, sys.argv[1:])\nrandom.seed(seed)\n"
        'print({"p": random.gauss(a, 1), "q": 50 / (1 + a)}.__repr__().replace("\'", \'"\'))'
    )
    Path("prefs.py").write_text("def utility(y):\n    return -y['p'] - y['q']\n")
    Path("study.toml").write_text(f"""
        model.command = [{json.dumps(sys.executable)}, "-S", "sim.py", "{{a}}", "{{seed}}"]
        designs.a = {{ from = 0, to = 30 }}
        goal = {{ find = "compromise", minimize = ["p", "q"], utility = "prefs.py:utility" }}
    """)
    assert json_of("check", "study.toml")[0]["seed"] == "honoured"
    (local,) = json_of("run", "study.toml")
    assert abs(local["answer"]["a"] - 6) <= 2
    assert json_of("run", "study.toml", launcher=(MPIEXEC, "-n", "3")) == [local]


def test_a_saved_dialogue_goes_on():
    """Never write this fixture again: it stands for a folder that a user has."""
    shutil.copytree(Path(__file__).parents[2] / "fixtures/format-1/compromise", "out")
    (waiting,) = json.loads(Path("out/expected.json").read_text())["results"]
    dialogue = told(out="out")
    assert dialogue.result().comparisons == waiting["comparisons"]
    assert dialogue.result().question == waiting["question"]
    dialogue.tell("stop")
    assert dialogue.result().answer == waiting["question"]["a"]["parameters"]


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.slow
def test_the_report_plots_the_trade_off_and_the_cuts():
    answer = told("a", "b", "stop", out="out").result()
    assert command("report", "out").returncode == 0
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        page.goto(Path("out/report.html").absolute().as_uri())
        page.wait_for_selector(".gtitle >> nth=1")
        titles = ["The trade-off between y1 and y2", "The region and its cuts"]
        assert page.locator(".gtitle").all_text_contents() == titles
        drawn = page.locator(".js-plotly-plot").last.evaluate("plot => plot.data")
    traces = {own["name"]: list(zip(own["x"], own["y"], strict=True)) for own in drawn}
    corners = {(round(x, 6), round(y, 6)) for x, y in traces["region"]}
    assert corners == {(10, 0), (100, 0), (100, 100), (0, 100), (0, 40), (2.5, 22.5)}
    assert traces["chosen"] == [tuple(answer.answer.values())]
    assert len(traces["cuts"]) == 3 * len(answer.search["cuts"]) > 0
