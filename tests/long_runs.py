"""Studies of one long run."""

import math

import hpcsel

BAND = "0.78 <= utilisation <= 0.85"


def steady(model, macroreps=None, procedure=None, top=None, **goal):
    model = {"python": model} if callable(model) else model
    goal = {"find": "steady-state", **goal}
    table = {"model": model, "goal": goal, "procedure": procedure or {}, "seed": 1} | (top or {})
    return hpcsel.run(hpcsel.Study(macroreps=macroreps, **table), workers=1)[0]


def capacity(model, targets, macroreps=None, top=None, **procedure):
    model = {"python": model} if callable(model) else model
    goal = {"find": "capacity", "subject_to": targets}
    table = {"model": model, "goal": goal, "procedure": procedure, "seed": 1} | (top or {})
    return hpcsel.run(hpcsel.Study(macroreps=macroreps, **table), workers=1)[0]


def mms(load, servers=1):
    return {"builtin": "mms", "interarrival": 1, "service": load, "servers": servers}


def covers(result, truth):
    intervals = result.designs[0].interval
    return all(intervals[name][0] <= exact <= intervals[name][1] for name, exact in truth.items())


def at_least(share, level, count):
    """Within three standard errors."""
    return share >= level - 3 * math.sqrt(level * (1 - level) / count)


def said(result, text):
    return any(text in warning for warning in result.warnings)
