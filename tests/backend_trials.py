"""Work for any backend, and what came of it. It is a program, since MPI starts one on each rank.

Its arguments are a backend's name and any study files. With none, it tries the interface itself.
It writes what it saw to `seen.json`.
"""

import json
import sys
import time
from concurrent.futures import CancelledError, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hpcsel import backends
from hpcsel.backends.base import Task, recall

WORKERS = 2
PATIENCE = 60  # seconds
heard = []  # the broadcasts that reached this process


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


@dataclass
class Reciprocal(Task):
    number: int
    compiled: bool = False

    def run(self):
        return 1 / self.number


@dataclass
class Busy(Task):
    """Makes a file once it has started, and waits to be cancelled or to hear a broadcast."""

    file: Path
    compiled: bool
    word: str = ""
    recallable = True

    def run(self):
        self.file.touch()
        wait_for(lambda: self.cancelled or self.word in heard)
        return "cancelled" if self.cancelled else list(heard)


def hear(word):
    heard.append(word)


def outcome(future):
    """A task's value, or the name of its exception."""
    if not wait([future], PATIENCE / 2).done:
        return "still running"
    try:
        return future.result().value
    except CancelledError:
        return "cancelled"
    except Exception as error:
        return repr(error)


def occupy(backend, label, **fields):
    """Give each worker a task, and wait until all of them run at once."""
    tasks = [Busy(Path(f"{label}-{i}").absolute(), **fields) for i in range(WORKERS)]
    for task in tasks:
        task.name = task.file.name
    futures = list(map(backend.submit, tasks))
    assert wait_for(lambda: all(task.file.exists() for task in tasks)), "a worker stayed idle"
    return tasks, futures


def values(backend, compiled):
    """In many bursts, since a backend may move tasks between its workers as they run out."""
    bursts = set()
    for _ in range(10 if backend.dispatch_seconds > 0.005 else 200):
        futures = [backend.submit(Reciprocal(2**power, compiled)) for power in range(8)]
        bursts.add(tuple(map(outcome, futures)))
    return list(bursts)


def balance(backend):
    """No task waits behind a long one while a worker is idle."""
    seen = []
    for turn in range(2 * WORKERS):
        long = Busy(Path(f"long-{turn}").absolute(), True, word=f"go-{turn}")
        tasks = [Reciprocal(1, True)] * 4 * WORKERS
        futures = list(map(backend.submit, [*tasks[:turn], long, *tasks[turn:]]))
        seen += map(outcome, futures[:turn] + futures[turn + 1 :])
        backend.broadcast(partial(hear, long.word))
        outcome(futures[turn])
    return seen


def exceptions(backend, compiled):
    return [outcome(backend.submit(Reciprocal(number, compiled))) for number in (0, 0, 0, 2)]


def cancellation(backend, compiled):
    """As the scheduler cancels. Then every worker must be free to take another task."""
    outcomes = []
    for turn in range(2):
        tasks, futures = occupy(backend, f"cancel-{compiled}-{turn}", compiled=compiled)
        for task in tasks:
            task.cancel()
        backend.broadcast(partial(recall, frozenset(task.name for task in tasks)))
        outcomes += map(outcome, futures)
    return outcomes


def broadcast(backend):
    """Compiled tasks run in the workers' own processes, which a broadcast must reach."""
    _, futures = occupy(backend, "listen", compiled=True, word="second")
    for word in "first", "second":
        backend.broadcast(partial(hear, word))
    return list(map(outcome, futures))


def interface(backend):
    backend.prepare(Reciprocal(1))
    seen = {"workers": backend.workers, "broadcast": broadcast(backend)}
    for trial in values, exceptions, cancellation:
        seen[trial.__name__] = {"python": trial(backend, False), "compiled": trial(backend, True)}
    return seen | ({} if backend.name == "Dask" else {"balance": balance(backend)})


def solve(backend, path):
    from hpcsel.driver import drive
    from hpcsel.replication.progress import Progress
    from hpcsel.results import results_of
    from hpcsel.study import Study

    drive(Study.load(path), entries := [], backend, None, Progress())
    return results_of(entries).to_dict()["results"]


def main():
    name, *paths = sys.argv[1:]
    backend = backends.connect(name, WORKERS)

    def work():
        seen = {path: solve(backend, path) for path in paths} if paths else interface(backend)
        Path("seen.json").write_text(json.dumps(seen))

    backend.lead(work)
