"""The procedures for a compromise, one to a file."""
