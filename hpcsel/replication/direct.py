"""A quick function's runs, made in this thread a round at a time, past the queues."""

import time
from contextlib import closing

from hpcsel.models.forward.runner import Failure, Runner, Series
from hpcsel.replication.prefetch import Exchange, RunBuffer

# Each stretch begins and ends by going through all the trials.
MOST_TRIALS = 2048


def make_and_tell(
    exchange: Exchange, runner: Runner, series: list[Series], until: float
) -> Failure | None:
    """Go from round to round until then, or to the end, or to a run that is at fault."""
    with closing(exchange):
        trials = exchange.tell([])
        while trials:
            runs, failure = runner.each(series, trials, until)
            trials = exchange.tell(runs)
            if failure or time.perf_counter() > until:
                return failure
    return None


def run_directly(buffer: RunBuffer, runner: Runner, until: float) -> bool:
    """Make and tell runs until then, or until one needs the queues. Returns whether it could."""
    live = buffer.live
    if not buffer.is_plain or len(live.counts) > MOST_TRIALS:
        return False
    queues = list(map(buffer.queue, range(len(live.counts))))
    if any(queue.ready for queue in queues) or not (exchange := live.exchange()):
        return False
    series = [Series(buffer.ask(queue, 0)) for queue in queues]
    try:
        failure = make_and_tell(exchange, runner, series, until)
    finally:
        for trial, (queue, own) in enumerate(zip(queues, series, strict=True)):
            buffer.keep_told(queue, own.runs, live.counts[trial])
    if failure:
        buffer.queues[failure.design, failure.replicate].put(failure.index, failure)
    return True
