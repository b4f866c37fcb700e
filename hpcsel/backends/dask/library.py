"""Dask's own modules, which are an optional extra."""

from hpcsel.backends.base import require

distributed = require("distributed", "dask")
config = require("dask.config", "dask")

# For clusters of our own. This monitoring costs each idle worker some 2% of a core.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
