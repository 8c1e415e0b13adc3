"""Verdicts on anyone's scheme, solver, noise or samples."""
