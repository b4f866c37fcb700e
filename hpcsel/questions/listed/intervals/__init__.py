"""Answers from confidence sequences on stored runs: for percentiles, and for a user's own table.

docs/percentiles.md has the method and its proof.
"""
