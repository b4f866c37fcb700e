"""`model.builtin`: test problems whose truth is known."""
