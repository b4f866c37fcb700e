"""The procedures for steady state, one to a file."""
