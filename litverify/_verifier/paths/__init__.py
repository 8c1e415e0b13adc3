"""Paths from any program, judged step by step against the equation."""
