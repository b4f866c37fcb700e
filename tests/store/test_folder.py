"""`--out`: nothing is lost, and nothing is mixed."""

import collections
import csv
import errno
import json
import logging
import os
import random
import resource
import shutil
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import hpcsel
import studies
from commands import command_here
from hpcsel import driver
from hpcsel.store import lease
from support import (
    HPCSEL,
    command,
    finished,
    json_here,
    json_of,
    started,
    study,
    timeless,
    wait_until,
)

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
EIGHTEEN = {"builtin": "eighteen"}


def run(path, out="out", workers=1, **overrides):
    results = hpcsel.run(hpcsel.Study.load(path, overrides), out=out, workers=workers)
    return timeless(results.to_dict()["results"])


@pytest.mark.parametrize("name", ["long", "slow"])
@pytest.mark.slow
def test_sigkill_at_random_moments(name):
    moments, arguments = random.Random(1), ("run", studies.write(name), "--out=out")
    for workers in 1, 3, 2, 1:
        size = studies.journal_size()
        with started(*HPCSEL, *arguments, "--workers", workers) as process:
            wait_until(lambda size=size: studies.journal_size() > size)
            time.sleep(moments.uniform(0, 0.15))
            process.kill()
            assert process.wait() == -9
    (so_far,) = json_of("report", "out")
    assert so_far["stopped"] == "interrupted"
    assert so_far.get("macroreps") or so_far["observations"]
    assert json_of(*arguments, "--backend=dask") == studies.expected(name)


def test_a_resumed_study_repeats_no_finished_run():
    path = studies.write("slow")
    Path("pause").unlink()
    run(path, **{"procedure.budget": 300})
    assert len(studies.calls()) > 290
    assert run(path, workers=2) == studies.expected("slow")
    run(
        path, **{"goal.subject_to": "y >= 0.1", "procedure.name": "fdp", "procedure.tolerance": 0.1}
    )
    assert max(collections.Counter(value for _, value in studies.calls()).values()) == 1
    assert len(driver.results_so_far(Path("out"))) == 3


def test_raising_and_lowering_macroreps():
    path = studies.write("function-macroreps")
    run(path, macroreps=7)
    (entry,) = run(path)
    assert [entry] == studies.expected("function-macroreps")
    assert len(studies.calls()) == round(12 * entry["mean_observations"])
    assert run(path, macroreps=5) == run(path, out=None, macroreps=5)


@pytest.mark.parametrize("name", studies.SHORT)
def test_shards_and_a_merge(name):
    arguments = "run", studies.write(name), "--out=out", "--workers=1"
    commands = [(*arguments, f"--shard={number}/3", "--json") for number in range(3)]
    if name in ("compiled", "function"):  # side by side. The others take turns, which is quicker.
        with ExitStack() as stack:
            shards = [stack.enter_context(started(*HPCSEL, *words)) for words in commands]
            told = [json.loads(shard.communicate()[0]) for shard in shards]
    else:
        shards = [command_here(*words) for words in commands]
        told = [json.loads(shard.stdout) for shard in shards]
    assert [shard.returncode for shard in shards] == [0] * 3
    assert not Path("out/results.json").exists()
    by_shards = len(studies.calls())
    assert [(own["shard"], own["of"]) for own in told] == [(0, 3), (1, 3), (2, 3)]
    assert {len(own["cases"]) for own in told} == {len(studies.expected(name))}
    parts = [part for own in told for case in own["cases"] for part in case["parts"]]
    if name == "function-macroreps":
        assert [(own["start"], own["stop"], own["made"]) for own in parts] == [
            (first, first + 4, 4) for first in (0, 4, 8)
        ]
        again = command_here(*arguments, "--shard=1/3")
        assert again.stdout == "" and "made 0 macro-replications, and reused 4" in again.stderr
    elif name.endswith("function"):
        assert sum(own["made"] for own in parts) == by_shards
    assert run(arguments[1]) == studies.expected(name)
    if name == "selection-function":  # its designs must meet after their first stage
        assert by_shards == 5 * (4 + 20)
    elif name == "search":  # each generation needs the last, so the merge does it all
        assert by_shards == 0
    else:
        assert len(studies.calls()) <= 1.5 * by_shards


def test_the_folder_holds_the_study_and_its_results():
    Path("systems.csv").write_text('name,mean,sd\n=1+1,-1,1\n"a,""b",1,1')
    Path("study.toml").write_text(studies.GOAL + 'model.file = "systems.csv"')
    entries = run("study.toml")
    assert timeless(json.loads(Path("out/results.json").read_text())["results"]) == entries
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == ["'=1+1", 'a,"b']
    assert [float(row["y_mean"]) for row in rows] == [d["mean"]["y"] for d in entries[0]["designs"]]
    (question,) = Path("out/questions").iterdir()
    assert (question / "study.toml").read_text() == Path("study.toml").read_text()
    assert "numba" in json.loads((question / "versions.json").read_text())
    # The journal and the copies alone give the result again.
    Path("systems.csv").unlink(), (question / "results.json").unlink()
    assert json_of("report", Path("out").rename("moved")) == entries


def test_the_file_of_many_designs_is_rebuilt_from_the_journal():
    large = study({"builtin": "halves", "k": 35000, "gap": 1})
    file = Path(hpcsel.run(large, out="out").designs_file)
    text, size = file.read_text(), studies.journal_size()
    file.unlink()
    assert hpcsel.run(large, out="out").designs_file == str(file)
    assert (file.read_text(), studies.journal_size()) == (text, size)


def test_another_model_or_seed_is_refused_and_nothing_changes():
    path = studies.write("function")
    run(path)
    before = {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}
    with pytest.raises(hpcsel.StudyError, match="seed 0, not 5"):
        run(path, seed=5)
    with pytest.raises(hpcsel.StudyError, match="seed 0, not 5"):
        run(path, seed=5, **{"designs.mean": [1, 2]})
    Path("model.py").write_text(studies.MODEL.replace("return y", "return -y"))
    for designs in {}, {"designs.mean": [1, 2]}:
        with pytest.raises(hpcsel.StudyError, match="another model"):
            run(path, **designs)
    assert before == {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}


def test_functions_are_told_apart_by_their_code_and_what_they_capture():
    def shifted(shift):
        return lambda design, rng: rng.normal(shift)

    question = {"subject_to": "y <= 0", "out": "out", "workers": 1}
    assert hpcsel.feasible(shifted(1), **question) == hpcsel.feasible(shifted(1), **question)
    for other in shifted(-1), lambda design, rng: rng.normal(1, 2):
        with pytest.raises(hpcsel.StudyError, match="another model"):
            hpcsel.feasible(other, **question)


def test_a_model_that_never_ran_can_be_mended():
    path = studies.write("function")
    Path("model.py").write_text("def simulate(design, rng): raise KeyError")
    with pytest.raises(hpcsel.RunError):
        run(path)
    assert run(studies.write("function")) == studies.expected("function")
    assert len(driver.results_so_far(Path("out"))) == 1


def test_other_peoples_files_and_later_formats_are_left_alone():
    Path("results.csv").write_text("mine")
    with pytest.raises(hpcsel.StudyError, match="empty folder"):
        hpcsel.run(study(EIGHTEEN), out=".")
    with pytest.raises(hpcsel.StudyError, match="is a file"):
        hpcsel.run(study(EIGHTEEN), out="results.csv")
    Path("hpcsel.json").write_text('{"format": 2}')
    with pytest.raises(hpcsel.StudyError, match="Upgrade"):
        hpcsel.run(study(EIGHTEEN), out=".")


def test_a_second_driver_is_refused_and_a_report_is_not():
    arguments = "run", studies.write("slow"), "--out=out"
    with started(*HPCSEL, *arguments, "--json") as first:
        wait_until(studies.journal_size)
        Path("hold").touch()
        second = command(*arguments)
        assert second.returncode == 2
        assert f"in use by process {first.pid}" in second.stderr
        assert "Stopped: interrupted" in command("report", "out").stdout
        Path("hold").unlink(), Path("pause").unlink()
        assert finished(first) == studies.expected("slow")


def test_an_owner_on_another_host_is_replaced_only_when_its_lease_runs_out():
    owner = Path("out/owners/far.json")
    owner.parent.mkdir(parents=True)
    owner.write_text(json.dumps(lease._myself(None) | {"host": "far", "process_table": "far"}))
    ended = threading.Event()

    def beat():
        while not ended.wait(0.1):
            os.utime(owner)

    threading.Thread(target=beat, daemon=True).start()
    with pytest.raises(hpcsel.StudyError, match="on far"):
        hpcsel.run(study(EIGHTEEN), out="out")
    ended.set()
    time.sleep(0.2)
    expiry = time.time() + 1
    os.utime(owner, (0, expiry - lease.host_timeout()))
    hpcsel.run(study(EIGHTEEN), out="out")
    assert time.time() > expiry
    assert not list(owner.parent.iterdir())


def test_files_that_another_shard_removes_or_replaces_on_nfs_do_no_harm(monkeypatch):
    hpcsel.run(study(EIGHTEEN), out="out")
    Path("out/owners/far.json").write_text("{}")
    read, seen = Path.read_bytes, set()

    def stale_at_first(path):
        if path.suffix == ".json" and path not in seen:
            seen.add(path)
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        data = read(path)
        seen.discard(path)
        return data

    monkeypatch.setattr(Path, "read_bytes", stale_at_first)
    hpcsel.run(study(EIGHTEEN), out="out")
    assert Path("out/owners/far.json").absolute() in seen


@pytest.mark.parametrize("name", ["compiled", "function"])
def test_a_torn_record_is_dropped_and_damage_is_reported(name, caplog):
    path = studies.write(name)
    run(path)
    (log,) = Path("out/journal").iterdir()
    data = log.read_bytes()
    log.write_bytes(data[:-7])
    assert run(path) == studies.expected(name)
    assert not [record for record in caplog.records if record.levelno > logging.INFO]
    first, second, *rest = data.splitlines(keepends=True)
    log.write_bytes(b"".join([first, second[:40] + second[40:].replace(b"1", b"2"), *rest]))
    assert run(path) == studies.expected(name)
    assert f"{log} is damaged at line 2" in caplog.text


def test_a_full_disk_is_told_and_the_folder_resumes():
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))

    arguments = "run", studies.write("compiled"), "--out=out"
    studies.expected("compiled")  # compiles first
    done = command(*arguments, preexec_fn=limit_files)
    assert done.returncode == 1
    assert f"cannot write {Path.cwd()}/out/journal" in done.stderr
    assert "Traceback" not in done.stderr
    assert run(arguments[1]) == studies.expected("compiled")


@pytest.mark.parametrize("name", ["normal", "function", "selection", "command", "long-run"])
def test_format_1_opens_whole(name):
    """Never write these fixtures again: they stand for folders that users have."""
    shutil.copytree(FORMAT_1, ".", dirs_exist_ok=True)
    kept, size = (
        timeless(json.loads(Path(name, "results.json").read_text())["results"]),
        studies.journal_size(name),
    )

    def assert_kept(entries):
        for entry, old in zip(entries, kept, strict=True):
            for key in old.keys() - {
                "guarantee",
                "assumption",
                "warnings",
                "designs",
                "coverage_interval",
            }:
                assert entry[key] == old[key], key

    *_, finished_question, unfinished = driver.results_so_far(Path(name))
    assert_kept(finished_question)
    assert unfinished[0]["stopped"] == "interrupted"
    assert unfinished[0].get("macroreps") or unfinished[0]["observations"]
    assert_kept(run(f"{name}.toml", out=name))
    assert studies.journal_size(name) == size


@pytest.mark.parametrize("name", ["selection-described", "selection-function", "selection-rule"])
@pytest.mark.slow
def test_a_selection_is_rebuilt_from_its_journal_and_from_half_of_it(name):
    path = studies.write(name)
    run(path)
    (question,) = Path("out/questions").iterdir()
    (question / "results.json").unlink()
    assert json_here("report", "out") == studies.expected(name)
    (log,) = Path("out/journal").iterdir()
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join(lines[: len(lines) // 2]))
    assert json_here("report", "out")[-1]["stopped"] == "interrupted"
    assert run(path, workers=2) == studies.expected(name)
