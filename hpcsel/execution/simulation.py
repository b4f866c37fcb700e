"""A case's model, as its workers are told of it."""

import logging
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import cast

from hpcsel.case import BaseCase
from hpcsel.digest import digest
from hpcsel.execution.scheduler import Scheduler
from hpcsel.forward import global_state
from hpcsel.forward.functions import Function, check_signature, is_jitted, own_generators
from hpcsel.forward.runner import Simulation
from hpcsel.models.forward import ForwardModel
from hpcsel.store.provenance import Provenance


def watching(case: BaseCase, scheduler: Scheduler, runs_a_unit: int) -> Scheduler:
    """A scheduler that notices changes to the simulator, and tells the journal what runs cost."""
    provenance = Provenance(case, scheduler.journal)
    provenance.check(scheduler.out or "the journal")
    for warning in case.model.warnings():
        logging.getLogger("hpcsel").warning("%s", warning)

    def on_landing(seconds: float, units: int) -> None:
        provenance.watch()
        scheduler.journal.paid(seconds, units * runs_a_unit)

    return replace(scheduler, on_landing=on_landing)


def sparing_generators(scheduler: Scheduler) -> AbstractContextManager[object]:
    """Runs that are made in this thread leave the caller's global generators as they were."""
    inline = scheduler.backend and scheduler.backend.inline
    return global_state.restored() if inline else nullcontext()


def simulation_of(case: BaseCase, scheduler: Scheduler, isolated: bool) -> Simulation:
    """A function that is to be timed, retried or set aside is `isolated` in any case."""
    model, layout = cast(ForwardModel, case.model), None
    running, simulator = model.running, model.simulator()
    if isinstance(simulator, Function):
        check_signature(function := simulator.load())
        if (names := own_generators(function)) and not (
            scheduler.backend and scheduler.backend.inline
        ):
            logging.getLogger("hpcsel").warning(
                "The function draws from its own generator, %s. Unless it seeds that in each run, "
                "the workers repeat each other's numbers, and no guarantee holds. Draw from rng.",
                names[0],
            )
        if is_jitted(function):
            from hpcsel.forward.jitted import layout_of

            layout = layout_of(model.designs)
    isolated |= bool(running.timeout or running.retries or running.on_failure != "stop")
    required = sorted({*case.outputs, *(model.keep or ())})
    return Simulation(
        simulator=simulator,
        seed=case.settings.seed,
        k=case.most_designs,
        required=frozenset(required),
        timeout=running.timeout,
        retries=running.retries,
        cpus=running.cpus,
        layout=layout,
        isolated=isolated,
        failures=str(scheduler.out.absolute() / "failures") if scheduler.out else None,
        session=scheduler.session,
        key=digest(case.runs_key, required, isolated, repr(running)),
    )
