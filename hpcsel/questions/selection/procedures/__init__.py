"""The procedures of selection, one to a file. `base.py` has their families."""
