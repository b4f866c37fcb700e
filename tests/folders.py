"""Reading an --out folder back."""

from pathlib import Path

from hpcsel.driver import results_so_far
from hpcsel.results import results_of
from support import timeless


def replayed(out):
    """The JSON entries of a folder's one study, worked out from its journal."""
    for saved in Path(out).rglob("results.*"):
        saved.unlink()
    (entries,) = results_so_far(Path(out))
    return timeless(results_of(entries).to_dict()["results"])
