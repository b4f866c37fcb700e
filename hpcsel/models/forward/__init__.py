"""What the user's simulators share. A worker that only makes their runs loads just NumPy."""
