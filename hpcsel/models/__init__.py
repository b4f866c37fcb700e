"""What can be simulated: how each source of a model is declared, and how its runs are made."""
