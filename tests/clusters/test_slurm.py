"""Against a real, throw-away Slurm."""

import json
import os
import subprocess
from pathlib import Path

import pytest

import studies
from commands import command_here
from hosts import Cluster, needs_hosts, on_slurm
from hpcsel.cli import examples
from programs import OPEN_MPI_VARIABLES, needs_open_mpi
from studies import saved
from support import command, timeless


@needs_hosts
def test_srun():
    studies.write("compiled"), studies.write("function")
    output = on_slurm("""
        srun --mpi=pmi2 -N2 -n3 hpcsel run compiled.toml --json
        srun --mpi=pmi2 -N2 -n3 hpcsel run function.toml --json
        in_shell='hpcsel run function.toml --json --workers 1 >shell.json'
        python -c 'import pty, sys; pty.spawn(sys.argv[1:])' \
            srun --mpi=pmi2 -n4 --pty bash -c "[[ -t 0 ]] && $in_shell; true" </dev/null >&2
        cat shell.json
        srun --mpi=none -n2 hpcsel run function.toml 2>&1 || echo "status $?"
    """)
    compiled, function, in_shell, *refusal = output.splitlines()
    assert timeless(json.loads(in_shell)["results"]) == studies.expected("function")
    assert timeless(json.loads(compiled)["results"]) == studies.expected("compiled")
    assert timeless(json.loads(function)["results"]) == studies.expected("function")
    assert any("--mpi=pmi2" in line and "--backend local" in line for line in refusal)
    assert refusal[-1] == "status 2"


@needs_hosts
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


@needs_hosts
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


@needs_hosts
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


@needs_hosts
def test_a_failed_array_leaves_no_job_waiting_and_sbatch_is_heard():
    studies.write("function")
    Path("model.py").write_text("def simulate(design, rng): raise KeyError")
    output = on_slurm("""
        hpcsel submit function.toml --mode array --out out; idle
        hpcsel submit function.toml --out out --partition none 2>&1 || echo "status $?"
    """)
    assert "invalid partition" in output.lower()
    assert output.endswith("status 2\n")


@needs_hosts
def test_options_reach_the_jobs_that_they_are_meant_for():
    studies.write("function")
    with Cluster(share_cache=True) as cluster:
        shell = cluster.start_slurm("MaxArraySize=8").shell

        def submit(options, before=""):
            return shell(f"{before} hpcsel submit function.toml --out out {options} 2>&1 || true")

        def job(number):
            shown = shell(f"scontrol --oneliner show job {number}").split()
            return dict(own.split("=", 1) for own in shown if "=" in own)

        assert "Job 1 to start at" in submit("--test-only")
        assert not Path("out").exists()
        assert "may have 8 tasks here. Lower --ntasks" in submit("--mode array --ntasks 9")
        assert "there is no node n9" in submit("--mode array --nodelist n9")

        exported = "SBATCH_ACCOUNT=theirs SBATCH_PARTITION=other SBATCH_TIMELIMIT=7"
        first = job(submit("--hold --nodes 2-3 -A ours -p debug", exported).split()[3])
        seen = [first[key] for key in ("Account", "Partition", "TimeLimit", "NumNodes")]
        assert seen == ["ours", "debug", "00:07:00", "2-3"]

        submit("--mode array --ntasks 4 --throttle 2 --exclusive -w 'n[2-3]' -J array")
        shell("await '[[ -z $(squeue -h -n array) ]]'")
        assert set(shell("squeue -h -t all -n array -o %N").split()) == {"n2", "n3"}
        assert "ArrayTaskThrottle=2" in shell("scontrol show job")
        assert saved() == studies.expected("function")

        options = "--exclusive --begin=now+1 --mail-type=END -A ours --nodelist n1,n3 -J dask"
        submit(f"--mode dask --ntasks 2 {options} --out fresh", exported)
        shell("await '[[ -z $(squeue -h -n dask) ]]'")
        driver, *workers = map(job, shell("squeue -h -t all -n dask -S i -o %i").split())
        assert len(workers) == 2
        assert {own["Account"] for own in (driver, *workers)} == {"ours"}
        assert {own["ExcNodeList"] for own in (driver, *workers)} == {"n2"}
        assert (driver["OverSubscribe"], driver["MailType"]) == ("OK", "END")
        assert [(own["OverSubscribe"], "MailType" in own) for own in workers] == [("NO", False)] * 2


@needs_hosts
def test_a_job_from_within_an_array_task_keeps_its_set_up_and_requeues_only_itself():
    studies.write("slow")
    Path("model.py").write_text(f"{studies.MODEL}\nos.environ['MODULE']")
    output = on_slurm("""
        sbatch --array=5-6 --wrap='[ $SLURM_ARRAY_TASK_ID = 5 ] || exit
            hpcsel submit slow.toml --out out -n 2 -J inner --export=NONE \\
                --setup "export MODULE=1 HPCSEL_CACHE_DIR=$HPCSEL_CACHE_DIR"
            sleep 600' >&2
        progress; touch hold
        scancel --batch --signal=USR1 --name inner
        await '[[ $(squeue -h -n inner -o %T) == PENDING ]]'
        scontrol show job 1_5 | grep -o 'Restarts=[0-9]*'
    """)
    assert output == "Restarts=0\n"


@needs_hosts
def test_dask_worker_jobs_that_are_refused_or_fail_stop_the_driver_and_others_are_replaced():
    studies.write("slow")
    output = on_slurm("""
        hpcsel submit slow.toml --mode dask --out out-refused --nodes 1 --ntasks 5
        hpcsel submit slow.toml --mode dask --out out-failing \
            --setup '[[ $SLURM_CPUS_PER_TASK == 1 ]] || exit' --cpus-per-task 2
        hpcsel submit slow.toml --mode dask --out out -J replaced
        progress; touch hold
        scancel $(squeue -h -n replaced -S -i -o %i | head -1)
        rm hold; idle
        for out in out-refused out-failing; do tail -qn 1 $out/slurm/[0-9]*.log; done
    """)
    refused, failing = output.splitlines()[-2:]
    assert "did not take a job of Dask workers" in refused and "end before they join" in failing
    assert saved() == studies.expected("slow")


@needs_hosts
@needs_open_mpi
def test_a_job_starts_the_mpi_that_its_set_up_loads():
    studies.write("function")
    exports = " ".join(map("=".join, OPEN_MPI_VARIABLES.items()))
    on_slurm(f'hpcsel submit function.toml --out out --nodes 3 --setup "export {exports}"; idle')
    assert saved() == studies.expected("function")


def test_the_merge_follows_its_array_to_another_cluster():
    """sbatch --clusters needs Slurm's database, so a script stands in for sbatch here."""
    Path("sbatch").write_text('#!/bin/sh\necho "$@" >>asked; echo "7;east"')
    Path("sbatch").chmod(0o755)
    arguments = "submit", "--example=table1", "--mode=array", "--clusters=west,east"
    done = command(*arguments, env={"PATH": f"{Path.cwd()}:{os.environ['PATH']}"})
    assert "job 7 on cluster east" in done.stdout
    merge = Path("asked").read_text().splitlines()[1].split()
    assert [own for own in merge if own.startswith("--clusters")][-1] == "--clusters=east"


@needs_hosts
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
        ("--nodes=2-", "or a range"),
        ("--mode=steps", "model.hosts"),
    ],
)
def test_a_bad_submission_is_refused(argument, word):
    done = command_here("submit", "--example=table1", argument, "--dry-run")
    assert (done.returncode, done.stdout) == (2, "")
    assert word in done.stderr
