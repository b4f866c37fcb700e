"""Dask workers in Slurm jobs of their own, whose script dask-jobqueue writes."""

import json
import logging
import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from typing import Any

from pydantic import Field

from hpcsel.backends.base import LOOPBACK, require
from hpcsel.backends.slurm import sbatch
from hpcsel.backends.slurm.allocation import output_of, own_address
from hpcsel.errors import RunError, StudyError
from hpcsel.settings import Section, validate
from hpcsel.system.watchdog import host_timeout

slurm: Any = require("dask_jobqueue.slurm", "jobqueue")
distributed = require("distributed", "dask")
config = require("dask.config", "dask")

_log = logging.getLogger("hpcsel")
# It prints this node's address on the network that leads to another. No packet is sent.
_TOWARDS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)
_MOST_FRUITLESS = 3  # times that jobs may end while the cluster has no worker


class _Workers(Section):
    jobs: int = Field(ge=1, description="the number of Slurm jobs")
    processes: int = Field(ge=1, description="the workers in each job")
    directives: list[str] = Field(description="a list of the jobs' sbatch options")
    setup: list[str] = Field(description="a list of shell lines")
    keys: str = Field(description="a folder that all nodes see, for the TLS keys")
    host: str | None = Field(
        None, description="the name or address by which workers reach the driver"
    )


class _Job(slurm.SLURMJob):
    """A worker's job with an address, and with the paths of its keys quoted."""

    def __init__(
        self, scheduler: str, *, security: Any, worker_extra_args: list[str], **options: Any
    ) -> None:
        files = security.get_tls_config_for_role("worker")
        tls = [f"--tls-{key.replace('_', '-')}={files[key]}" for key in ("ca_file", "cert", "key")]
        options["name"] = '"$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}"'  # all jobs share one script
        more = [shlex.join(tls)]
        if not options.get("interface"):  # Dask would look for its route to the internet
            host = distributed.comm.get_address_host(scheduler)
            more.append(f'--host="$({shlex.join([sys.executable, "-Ic", _TOWARDS, host])})"')
        super().__init__(scheduler, worker_extra_args=[*worker_extra_args, *more], **options)


class WorkerJobs:
    """Keeps the workers' jobs in the queue. dask-jobqueue would hide a refusal, and an end."""

    def __init__(self, settings: str) -> None:
        """`settings` is the JSON that `submit --mode dask` writes."""
        try:
            self._settings = validate(_Workers, json.loads(settings), "--jobqueue")
        except json.JSONDecodeError as error:
            raise StudyError(f"--jobqueue: {error}. Mend the JSON there.") from None
        self._jobs: list[str] = []
        self._due, self._fruitless, self._refused = 0.0, 0, False

    def _scheduler_options(self) -> dict[str, Any]:
        """Ours over the site's, in which only an interface or a host says where to listen."""
        site = config.get("jobqueue.slurm.scheduler-options", None) or {}
        options = site | {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        if self._settings.host:
            return options | {"host": self._settings.host, "interface": None}
        if config.get("jobqueue.slurm.interface", None) or {"host", "interface"} & site.keys():
            return options
        return options | {"host": own_address()}

    def open(self, stack: ExitStack) -> Any:
        """Start a scheduler, submit the jobs, and return a client."""
        workers = self._settings
        os.makedirs(workers.keys, exist_ok=True)
        cluster = slurm.SLURMCluster(
            job_cls=_Job,
            cores=workers.processes,
            processes=workers.processes,
            memory="1GB",  # required, but neither asked of Slurm nor enforced
            job_directives_skip=["#SBATCH"],
            job_extra_directives=workers.directives,
            job_script_prologue=workers.setup,
            python=shlex.quote(sys.executable),
            worker_extra_args=[
                "--memory-limit=0",
                "--no-dashboard",
                f"--dashboard-address={LOOPBACK}:0",
            ],
            # Anyone on the cluster can reach the scheduler, and it runs what it is sent.
            security=True,
            shared_temp_directory=workers.keys,
            silence_logs=logging.CRITICAL,
            scheduler_options=self._scheduler_options(),
        )
        self._script = stack.enter_context(cluster).job_script()
        stack.callback(self._cancel)
        self._top_up()
        return stack.enter_context(distributed.Client(cluster, set_as_default=False))

    def _top_up(self) -> None:
        """Submit the jobs that are lacking. A site may limit them, so some are enough."""
        self._due = time.monotonic() + host_timeout() / 2
        try:
            while len(self._jobs) < self._settings.jobs:
                self._jobs.append(sbatch.submit(self._script, "a job of Dask workers").id)
        except sbatch.Refused as refusal:
            if not self._jobs:
                raise
            if not self._refused:
                _log.warning("Going on with %d worker jobs, since %s", len(self._jobs), refusal)
            self._refused = True

    def keep_up(self, threads: int) -> None:
        """Now and then, replace the jobs that have ended."""
        self._fruitless *= not threads
        if time.monotonic() < self._due:
            return
        queued = self._jobs
        with suppress(RunError):  # Slurm may be too busy to answer
            states = "--states=PD,R,S,CF,RQ,RH,RS"
            queued = output_of(
                "squeue", "--all", "--noheader", "--me", states, "--format=%i"
            ).split()
        if ended := [job for job in self._jobs if job not in queued]:
            self._jobs = [job for job in self._jobs if job not in ended]
            self._fruitless += not threads
            if self._fruitless >= _MOST_FRUITLESS:
                raise RunError(
                    f"the Dask workers' jobs end before they join, as job {ended[-1]} did. Mend "
                    f"what its log in {self._settings.keys} names."
                )
            _log.warning("Replacing the worker jobs that have ended: %s.", ", ".join(ended))
        self._top_up()

    def _cancel(self) -> None:
        if self._jobs:
            subprocess.run(["scancel", *self._jobs], capture_output=True)
