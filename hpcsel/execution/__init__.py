"""Cutting a case into tasks, and putting their values together."""
