"""`model.command`: the user's program."""
