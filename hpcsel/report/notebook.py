"""Showing things in a Jupyter notebook."""

import sys
from typing import Any


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. It imports nothing."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


def display(bundle: dict[str, Any], **options: Any) -> Any:
    """Show an output, which is given by media type, under the running cell."""
    return sys.modules["IPython.display"].display(bundle, raw=True, **options)
