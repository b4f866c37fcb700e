"""What the questions share in estimating a study's cost from a pilot, for `hpcsel check`."""
