"""Optuna's TPE as a search's optimiser. It needs `pip install optuna`."""

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution


def _distribution(variable: list | dict) -> optuna.distributions.BaseDistribution:
    if isinstance(variable, list):
        return CategoricalDistribution(variable)
    if isinstance(variable.get("step"), int):
        return IntDistribution(variable["from"], variable["to"], variable["log"], variable["step"])
    return FloatDistribution(variable["from"], variable["to"], variable["log"])


class Tpe:
    def __init__(self, variables: dict, seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self.study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        self.space = {name: _distribution(own) for name, own in variables.items()}

    def ask(self, count: int) -> list[dict]:
        self.trials = [self.study.ask(self.space) for _ in range(count)]
        return [trial.params for trial in self.trials]

    def tell(self, designs: list[dict], values: list[float]) -> None:
        for trial, value in zip(self.trials, values, strict=True):
            self.study.tell(trial, value)
