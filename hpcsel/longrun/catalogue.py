"""The procedures on one long run: what each fits, reads and promises."""

from typing import Any, NamedTuple


class Entry(NamedTuple):
    title: str
    goal: str
    promise: str  # what holds with the stated confidence; empty where nothing does
    settings: dict[str, Any]  # those that it reads beside budget and cap, with their defaults
    advice: str


PROCEDURES = {
    "batch-means": Entry(
        "Overlapping batch means, with an automatic warm-up",
        "steady-state",
        "all the intervals hold their long-run values at once, asymptotically",
        {"n0": 1000, "warmup": None},
        "It keeps its confidence on every problem of the benchmark, and notices drift.",
    ),
    "bang": Entry(
        "Bang, Kim and Hong's batch means with Bonferroni's inequality",
        "steady-state",
        "",
        {"n0": 40_000, "warmup": None, "batch": 50, "batches": 50, "eta": 0.15},
        "Only to reproduce its paper: it can miss its confidence.",
    ),
    "confirmed": Entry(
        "Holds each capacity until intervals decide it, and bisects",
        "capacity",
        "a decided answer is the cheapest capacity that meets the targets, to within any "
        "tolerance, asymptotically",
        {"n0": 4096, "warmup": None, "tolerance": None},
        "It takes several targets and resources, and says when the targets cannot be reached.",
    ),
    "lee-park": Entry(
        "Lee and Park's reverse simulation by a rule base",
        "capacity",
        "",
        {"detector": True, "watch": "queue", "rules": None},
        "Only to reproduce its paper: it is often wrong.",
    ),
}
DEFAULTS = {"steady-state": "batch-means", "capacity": "confirmed"}

ASSUMPTIONS = {
    "steady-state": "The series settle into a steady state with finite variances, and the run is "
    "long beside their memory. A change that is slower than the run cannot be seen in it.",
    "capacity": "Each capacity is held for long beside the system's memory, and more of one "
    "resource moves each target's mean one way only.",
}
