"""Dask workers in Slurm jobs of their own, through dask-jobqueue."""

import json
import os
import shlex
import socket
import sys
import tempfile
from contextlib import ExitStack
from typing import Any

from pydantic import Field

from hpcsel.backends.base import LOOPBACK, require
from hpcsel.errors import StudyError
from hpcsel.settings import Section, validate

slurm: Any = require("dask_jobqueue.slurm", "jobqueue")
distributed = require("distributed", "dask")


class _Workers(Section):
    jobs: int = Field(ge=1, description="the number of Slurm jobs")
    processes: int = Field(ge=1, description="the workers in each job")
    directives: list[str] = Field(description="a list of the jobs' sbatch options")
    setup: list[str] = Field(description="a list of shell lines")
    keys: str = Field(description="a folder that all nodes see, for the TLS keys")
    host: str | None = Field(
        None, description="the name or address by which workers reach the driver"
    )


class _QuotedJob(slurm.SLURMJob):
    """A worker's job with the paths of its keys quoted, which dask-jobqueue fails to do."""

    def __init__(
        self, *arguments: Any, security: Any, worker_extra_args: list[str], **options: Any
    ) -> None:
        files = security.get_tls_config_for_role("worker")
        tls = [f"--tls-{key.replace('_', '-')}={files[key]}" for key in ("ca_file", "cert", "key")]
        super().__init__(
            *arguments, worker_extra_args=[*worker_extra_args, shlex.join(tls)], **options
        )


def slurm_client(settings: str, stack: ExitStack) -> Any:
    """A client of new worker jobs. `settings` is the JSON that `submit --mode dask` writes."""
    try:
        workers = validate(_Workers, json.loads(settings), "--jobqueue")
    except json.JSONDecodeError as error:
        raise StudyError(f"--jobqueue: {error}. Mend the JSON there.") from None
    host = workers.host or os.environ.get("SLURMD_NODENAME") or socket.gethostname()
    os.makedirs(workers.keys, exist_ok=True)
    cluster = slurm.SLURMCluster(
        job_cls=_QuotedJob,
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
        shared_temp_directory=stack.enter_context(tempfile.TemporaryDirectory(dir=workers.keys)),
        scheduler_options={"host": host, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
    )
    stack.enter_context(cluster)
    cluster.scale(jobs=workers.jobs)
    return stack.enter_context(distributed.Client(cluster, set_as_default=False))
