"""Models of SimOpt's library as simulate(design, rng)."""

try:
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.sscont import SSCont
except ModuleNotFoundError as error:  # neither module has the package's name
    raise ImportError("SimOpt's models need: pip install simoptlib") from error


def run(model_class, factors, rng):
    model = model_class(dict(factors))
    # Each of the model's streams starts at a state that is drawn from the run's own generator.
    states = rng.integers(1, 2**31, (model.n_rngs, 6)).tolist()
    model.before_replicate([MRG32k3a(tuple(state)) for state in states])
    responses, _gradients = model.replicate()
    return responses


def inventory(design, rng):
    out = run(SSCont, design, rng)
    cost = out["avg_backorder_costs"] + out["avg_order_costs"] + out["avg_holding_costs"]
    return {"cost": cost, "stockout_rate": out["stockout_rate"]}
