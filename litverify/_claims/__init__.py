"""Checks of our solver and of the paper."""
