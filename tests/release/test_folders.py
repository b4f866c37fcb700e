"""Folders that the first release wrote. Never write them again: they stand for those of users."""

import csv
import tarfile
from pathlib import Path

import pytest

import hpcsel
from hpcsel.questions.listed.case import ListedCase
from release import cases, inputs, observe

EVERYDAY = {
    *("eighteen-rfdp-auto", "eighteen-budget", "eighteen-increasing-macroreps", "file-best"),
    *("normal-pareto-ocba-macroreps", "exponential-feasible", "function-feasible-rfdp"),
    *("function-best-rule", "function-crn-kn-macroreps", "command-files", "steady-mg1"),
    *("steady-generator-macroreps", "steady-trace", "capacity-class", "capacity-mms-macroreps"),
    *("compromise-function-pooled", "compromise-function-mpcscp-macroreps", "compromise-waiting"),
    "many-gsp",
}
CUT = [
    *("eighteen-increasing", "eighteen-rfdp-auto", "eighteen-increasing-macroreps", "many-gsp"),
    *("many-knockout", "many-feasible", "function-feasible-rfdp", "function-best-rule"),
    *("command-best", "sweep-procedures", "steady-generator-macroreps", "capacity-mms-macroreps"),
    *("compromise-function-pooled", "compromise-function-mpcscp"),
]


def folders(names):
    marked = [pytest.param(own, marks=[pytest.mark.slow] * (own not in EVERYDAY)) for own in names]
    return pytest.mark.parametrize("name", marked)


def unpack(name):
    with tarfile.open(observe.RECORDED / "folders.tar.gz") as archive:
        for member in archive:
            home, _, rest = member.name.partition("/")
            if home == name:
                Path(rest).parent.mkdir(parents=True, exist_ok=True)
                Path(rest).write_bytes(archive.extractfile(member).read())
    inputs.write()
    Path("calls").touch()


def forget(*patterns):
    for pattern in patterns:
        for path in Path("out").rglob(pattern):
            path.unlink()


def journal():
    return {path: path.read_text() for path in Path("out/journal").iterdir() if path.stat().st_size}


def covered(logs):
    """Each key and position that these journal files have a record for."""
    records = [line.split(maxsplit=4)[1:4] for text in logs for line in text.splitlines()]
    return {(key, at) for key, start, stop in records for at in range(int(start), int(stop))}


def questions():
    return sorted(Path("out/questions").iterdir())


def resumed(table):
    """Run the study on the folder, which must add to the journal only what it lacks."""
    before, asked = journal(), questions()
    entries = observe.run_in_folder(table)
    added = covered(text for path, text in journal().items() if path not in before)
    assert added and added.isdisjoint(covered(before.values()))
    assert journal().items() >= before.items() and questions() == asked
    return entries


def assert_recorded(seen, name, leeway=None):
    observe.assert_same(seen, observe.recorded("folders")[f"folder/{name}"], leeway)


@folders(cases.FOLDERS)
def test_a_folder_is_reported_replayed_and_run_again_with_no_work(name, monkeypatch):
    unpack(name)
    before, asked = journal(), questions()
    # A saved search keeps its path.
    leeway = None if observe.is_like_the_recording() else "rounding"
    assert_recorded(seen := observe.observe_folder(name), name, leeway)
    forget("results.*", "hpcsel-designs-*")
    # A replay writes no designs file, and calls no utility.
    assert_recorded(observe.observe_folder(name), f"{name}/replayed", leeway)
    if name == "function-table":  # without its results it would go on by today's default
        monkeypatch.setattr(ListedCase, "default_procedure", "certified")
    assert_recorded(seen | {"results": observe.run_in_folder(cases.FOLDERS[name])}, name, leeway)
    assert (journal(), questions(), Path("calls").read_text()) == (before, asked, "")
    if name != "compromise-waiting":
        assert_recorded({"csv": observe.table_of("out/results.csv")}, f"{name}/csv", leeway)


@folders(CUT)
def test_half_a_journal_resumes_with_no_run_repeated(name):
    unpack(name)
    forget("results.*", "hpcsel-designs-*")
    ((log, text),) = journal().items()
    lines = text.splitlines(keepends=True)
    log.write_text("".join(lines[: (len(lines) + 1) // 2]))
    so_far = observe.observe_folder(name)
    assert so_far["results"][-1]["stopped"] == "interrupted"
    entries = resumed(cases.FOLDERS[name])
    if "runs" in so_far:
        with open("runs.csv") as file:
            made = {cell for row in csv.reader(file) for cell in row}
        calls = Path("calls").read_text().split()
        assert calls and made.isdisjoint(calls)
    seen = observe.observe_folder(name)
    assert seen["results"] == entries
    assert_recorded(seen, name, observe.leeway(name))


@folders(name for name, table in cases.FOLDERS.items() if "macroreps" in table)
def test_more_macroreps_add_to_those_in_the_folder(name):
    unpack(name)
    table = cases.measured(cases.FOLDERS[name], cases.FOLDERS[name]["macroreps"] + 1)
    entries = resumed(table)
    assert entries[0]["macroreps"] == table["macroreps"]
    if "compromise" not in name or observe.is_like_the_recording():
        if isinstance(
            hpcsel.Study(**table)._cases[0], ListedCase
        ):  # it has kept the default of its time
            table["procedure"] = {"name": "certified"} | table["procedure"]
        fresh = hpcsel.run(hpcsel.Study(**table), workers=1)
        assert entries == observe.masked(fresh.to_dict()["results"])


def test_todays_default_reuses_the_runs_of_the_former():
    unpack("function-table")
    forget("results.*")
    table, before = cases.FOLDERS["function-table"], journal()
    (entry,) = observe.run_in_folder(table)
    added = covered(text for path, text in journal().items() if path not in before)
    assert added.isdisjoint(covered(before.values())) and len(added) < entry["observations"] / 2
    assert [own["procedure"] for own in observe.entries_of("report", "out")] == [
        "certified",
        "betting",
    ]
    fresh = hpcsel.run(hpcsel.Study(**table), workers=1)
    assert [entry] == observe.masked(fresh.to_dict()["results"])


def test_a_waiting_compromise_takes_the_next_answer():
    unpack("compromise-waiting")
    (waiting,) = observe.entries_of("answer", "out")
    assert (waiting["questions"], waiting["question"]["number"]) == (1, 2)
    observe.printed("answer", "out", "stop-b")
    (entry,) = resumed(cases.FOLDERS["compromise-waiting"])
    assert entry["answer"] == waiting["question"]["b"]["parameters"]
