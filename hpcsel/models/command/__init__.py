"""`model.command`: the user's own program as a simulator."""
