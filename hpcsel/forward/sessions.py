"""What a worker keeps between a study's tasks, such as a persistent program, and its end."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Set
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

from hpcsel.forward.functions import Function, is_jitted
from hpcsel.forward.runner import Runner, Simulation
from hpcsel.processes.warden import Warden


@dataclass
class _Session:
    warden: Warden = field(default_factory=Warden)
    idle: dict[int, Runner] = field(default_factory=dict)  # by thread
    busy: int = 0
    folders: set[str] = field(default_factory=set)  # of failures, which the user may not hear of


_changed = threading.Condition()
_sessions: dict[str, _Session] = {}
_ended: deque[str] = deque(maxlen=1000)  # a task may arrive after its session's end


def _new_runner(simulation: Simulation, warden: Warden) -> Runner:
    simulator = simulation.simulator
    if not isinstance(simulator, Function):
        from hpcsel.forward.commands import OnceARun, Persistent

        return (Persistent if simulator.persistent else OnceARun)(simulation, warden)
    if simulation.isolated:
        from hpcsel.forward.isolated import Isolated

        return Isolated(simulation, warden)
    if is_jitted(function := simulator.load()):
        from hpcsel.forward.jitted import Jitted

        return Jitted(simulation, warden, function)
    from hpcsel.forward.calls import Calls

    return Calls(simulation, warden, function)


@contextmanager
def runner_for(simulation: Simulation, cancelled: Callable[[], bool]) -> Iterator[Runner]:
    """This thread's own."""
    name, thread = simulation.session, threading.get_ident()
    with _changed:
        if name in _ended:
            raise CancelledError
        session = _sessions.get(name) or _sessions.setdefault(name, _Session())
        runner, session.busy = session.idle.pop(thread, None), session.busy + 1
    try:
        if runner and runner.simulation.key != simulation.key:
            runner.close()
            runner = None
        runner = runner or _new_runner(simulation, session.warden)
        runner.cancelled = cancelled
        runner.resume()
        yield runner
    finally:
        if runner and name in _ended:
            runner.close()
        with _changed:
            if runner:
                session.idle[thread] = runner
                session.folders |= runner.unreported
            session.busy -= 1
            _changed.notify_all()


def end(name: str, reported: Set[str] = frozenset()) -> None:
    """Its tasks must have been recalled. `reported` are the failures' folders that stay."""
    with _changed:
        _ended.append(name)
        if (session := _sessions.pop(name, None)) is None:
            return
        # A function in another thread cannot be stopped, and has no process to end.
        _changed.wait_for(lambda: not session.busy, 1 if session.warden.on_duty else 0)
        runners = list(session.idle.values())
    try:
        with ThreadPoolExecutor(len(runners) or 1) as pool:
            list(pool.map(lambda runner: runner.close(), runners))
    finally:
        for folder in session.folders - reported:
            session.warden.watch(folder)
        session.warden.dismiss()
