"""The procedures for capacity, one to a file."""
