"""Forward runs of the user's simulator. A worker that only makes these imports just NumPy."""
