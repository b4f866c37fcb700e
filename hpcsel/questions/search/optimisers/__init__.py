"""The optimisers by name. Each is imported when a search uses it."""

import pkgutil

from hpcsel.questions.search.optimisers.base import Optimiser

OPTIMISERS = {
    "cma-es": "cma_es:CmaEs",
    "ga": "ga:GeneticAlgorithm",
    "pso": "pso:ParticleSwarm",
    "sa": "sa:Annealing",
}
DEFAULT = "cma-es"  # on no kind of space in docs/search.md did another do clearly better


def named(name: str) -> type[Optimiser]:
    return pkgutil.resolve_name(f"{__name__}.{OPTIMISERS[name]}")
