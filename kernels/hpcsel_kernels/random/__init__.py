"""Random variates, each a pure function of the seed and its address."""
