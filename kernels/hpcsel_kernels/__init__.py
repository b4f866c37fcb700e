"""The Numba kernels of hpcsel. Internal: nothing here is promised to stay."""
