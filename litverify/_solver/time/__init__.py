"""Coefficients that depend on time."""
