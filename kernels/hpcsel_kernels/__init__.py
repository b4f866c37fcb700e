"""The Numba kernels of hpcsel. Internal: nothing here is promised to stay."""

import numba

# The kernels use Numba's internals, which any minor release may change. So this is checked before
# those are imported. pyproject.toml has the same bound.
TESTED_NUMBA = "0.68"

if not numba.__version__.startswith(f"{TESTED_NUMBA}."):
    raise ImportError(
        f"Numba {numba.__version__} is installed, but hpcsel uses Numba's internals and is tested "
        f"only with {TESTED_NUMBA}. Run: pip install 'numba=={TESTED_NUMBA}.*'",
        name="numba",
    )
