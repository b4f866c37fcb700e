"""Reading users' tables and text files, and writing results as CSV."""
