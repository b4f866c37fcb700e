"""Feasibility determination: which designs have means that meet the constraints."""
