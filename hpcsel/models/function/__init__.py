"""`model.python`: the user's Python function."""
