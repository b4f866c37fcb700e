"""The best compromise between several outputs, found by asking which of two designs is better."""
