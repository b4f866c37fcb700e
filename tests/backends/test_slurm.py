"""Against a real, throw-away Slurm of two nodes."""

import json
import subprocess
from pathlib import Path

import pytest

import studies
from hpcsel.cli import examples
from slurm_support import needs_slurm, on_slurm, saved
from support import command, timeless


@needs_slurm
def test_srun():
    studies.write("compiled"), studies.write("function")
    output = on_slurm("""
        srun --mpi=pmi2 -N2 -n3 hpcsel run compiled.toml --json
        srun --mpi=pmi2 -N2 -n3 hpcsel run function.toml --json
        srun --mpi=none -n2 hpcsel run function.toml 2>&1 || echo "status $?"
    """)
    compiled, function, *refusal = output.splitlines()
    assert timeless(json.loads(compiled)["results"]) == studies.expected("compiled")
    assert timeless(json.loads(function)["results"]) == studies.expected("function")
    assert any("--mpi=pmi2" in line for line in refusal)
    assert refusal[-1] == "status 2"


@needs_slurm
@pytest.mark.parametrize("mode", ["mpi", "array", "dask"])
def test_submit_in_an_awkward_folder(mode, monkeypatch):
    folder = Path('it\'s "a" $(touch run) #1 100%j')
    folder.mkdir()
    monkeypatch.chdir(folder)
    for name in (names := ("compiled", "function", "search")):
        studies.write(name)
    on_slurm(
        """
        for name in compiled function search; do
            hpcsel submit $name.toml --mode $1 --out out-$name --ntasks 2 --time 10 --mem 500M \
                --partition debug -J "a 'b' #c" --setup 'echo "$SLURM_JOB_NAME" >> names'
        done
        idle
        """,
        mode,
    )
    for name in names:
        assert saved(f"out-{name}") == studies.expected(name)
        assert list(Path(f"out-{name}/slurm").glob("*.log"))
    assert set(Path("names").read_text().splitlines()) == {"a 'b' #c"}
    assert [path.name for path in Path("..").iterdir()] == [folder.name]


@needs_slurm
@pytest.mark.parametrize(("mode", "job"), [("mpi", "1"), ("array", "1_1")])
def test_a_warned_job_requeues_itself_and_a_preempted_one_goes_on(mode, job):
    studies.write("slow")
    output = on_slurm(
        """
        restarts() { scontrol show job $2 | grep -o 'Restarts=[0-9]*'; }
        hpcsel submit slow.toml --mode $1 --out out --ntasks 2
        for disturb in "scancel --batch --signal=USR1" "scontrol requeue"; do
            await "[[ \\$(squeue -h -j $2 -o %T) == RUNNING ]]"
            await '(( $(ls out/owners | wc -l) == $(squeue -h -t R | wc -l) ))'
            rm -f hold; progress; touch hold
            $disturb $2
            await "[[ \\$(squeue -h -j $2 -o %T) == PENDING ]]"
        done
        rm hold
        idle
        restarts "$@"
        """,
        mode,
        job,
    )
    assert output.splitlines()[-1] == "Restarts=2"
    assert saved() == studies.expected("slow")
    assert "reusing" in "".join(path.read_text() for path in Path("out/slurm").glob("*.log"))


@needs_slurm
def test_a_cancelled_job_stays_ended_and_requeues_are_bounded():
    studies.write("slow")
    output = on_slurm("""
        hpcsel submit slow.toml --out out; progress; scancel 1; idle
        hpcsel submit slow.toml --out out --requeues 0; progress
        scancel --batch --signal=USR1 2; idle
        squeue -h -t all -S i -o %T | xargs
    """)
    assert output.splitlines()[-1] == "CANCELLED FAILED"
    assert "no requeues are left" in Path("out/slurm/2.log").read_text()


@needs_slurm
def test_a_failed_array_leaves_no_job_waiting_and_sbatch_is_heard():
    studies.write("function")
    Path("model.py").write_text("def simulate(design, rng): raise KeyError")
    output = on_slurm("""
        hpcsel submit function.toml --mode array --out out; idle
        hpcsel submit function.toml --out out --partition none 2>&1 || echo "status $?"
    """)
    assert "invalid partition" in output.lower()
    assert output.endswith("status 2\n")


@needs_slurm
def test_the_shipped_scripts():
    examples.copy_here("table1"), examples.copy_here("large-k")
    on_slurm("""
        sbatch --ntasks=2 table1.sbatch --set macroreps=50
        sbatch --ntasks=2 large-k.sbatch --set model.k=50000
        idle
    """)
    assert [entry["macroreps"] for entry in saved("table1-out")] == [50] * 21
    assert [entry["procedure"] for entry in saved("large-k-out")] == ["fdp", "certified"]


def test_a_dry_run_prints_the_script_and_writes_nothing():
    arguments = "--nodes 2 --time 1:00:00 --account lab --qos long --exclusive -Cintel -n 8"
    done = command(
        "submit", "--example=table1", *arguments.split(), "--setup=module load mpi", "--dry-run"
    )
    lines = done.stdout.splitlines()
    for option in [
        "--nodes=2",
        "--time=1:00:00",
        "--account=lab",
        "--qos=long",
        "--exclusive",
        "--ntasks=8",
    ]:
        assert f"#SBATCH {option}" in lines
    assert {"#SBATCH -C intel", "module load mpi"} <= set(lines)
    assert subprocess.run(["bash", "-n"], input=done.stdout, text=True).returncode == 0
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("argument", "word"),
    [
        ("--partition=a\ntouch x", "line break"),
        ("--comment=a\nb", "line break"),
        ("--out=a\nb", "line break"),
        ("--ntasks=0", "--ntasks"),
        ("--array=1-3", "--mode array"),
        ("--mode=arary", "'array'"),
        ("--set=goal.confidence=95", "goal.confidence"),
        ("--workers=4", "--ntasks"),
    ],
)
def test_a_bad_submission_is_refused(argument, word):
    done = command("submit", "--example=table1", argument, "--dry-run")
    assert (done.returncode, done.stdout) == (2, "")
    assert word in done.stderr
