"""`model.python`: the user's Python function as a simulator."""
