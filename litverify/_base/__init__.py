"""Errors, checks of input, whole files, and support for Numba and vector instructions."""
