import gc
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from hpcsel.models.forward.dependencies import with_dependencies


def test_threads_may_look_for_imports_at_once():
    """In Python 3.11, two parses collide if a collection lets another thread in during one."""
    model, helper = Path("model.py").absolute(), Path("helper.py").absolute()
    model.write_text("import helper\n" + "x = [1, (2, [3])]\n" * 500), helper.touch()

    def found(depth):
        return found(depth - 1) if depth else with_dependencies([model])

    def give_way(phase, info):
        time.sleep(1e-4)

    gc.callbacks.append(give_way)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(found, range(16))) == [[model, helper]] * 16
    finally:
        gc.callbacks.remove(give_way)
