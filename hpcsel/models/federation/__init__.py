"""`model.federates`: several programs that make one run together, around an RTI or a broker."""
