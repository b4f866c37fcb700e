"""Child processes that are watched, and never left behind."""
