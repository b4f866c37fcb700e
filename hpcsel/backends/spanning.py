"""Sharing out hosts among runs that each span several."""

import heapq
import logging
import re
from collections import Counter
from collections.abc import Sequence

from hpcsel.backends.slurm.allocation import job_hosts
from hpcsel.errors import StudyError
from hpcsel.system.hosts import Host


def named_hosts(text: str) -> list[Host]:
    """The hosts of --hosts, which ssh reaches."""
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise StudyError(f"--hosts: {name!r} is no host's name. Give some, as in node1,node2.")
    return [Host(name, name) for name in names]


def host_sets(named: Sequence[Host], span: int) -> list[tuple[Host, ...]]:
    """As many sets of `span` different hosts as there can be, of those named or the Slurm job's.

    A host is in as many sets as it has mentions.
    """
    if named and not span:
        raise StudyError("--hosts is for runs that have hosts of their own. Set model.hosts.")
    if not span or not (mentions := Counter(named or job_hosts())):
        return []
    if len(mentions) < span:
        cure = "Name more in --hosts" if named else "Ask Slurm for more --nodes"
        raise StudyError(f"model.hosts: a run needs {span}, and there are {len(mentions)}. {cure}.")
    sets = []
    while len(mentions) >= span:
        sets.append(tuple(heapq.nlargest(span, mentions, key=mentions.__getitem__)))
        mentions -= Counter(sets[-1])
    if idle := [host.name for host in mentions if not any(host in own for own in sets)]:
        logging.getLogger("hpcsel").warning(
            "No run can use %s, since each needs %d hosts.", ", ".join(idle), span
        )
    return sets
