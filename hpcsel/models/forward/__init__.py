"""Running the user's own simulator, be it a function or a program. Workers load only NumPy."""
