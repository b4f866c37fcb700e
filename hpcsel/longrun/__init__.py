"""Answers from one long run: steady-state intervals, and capacity."""
