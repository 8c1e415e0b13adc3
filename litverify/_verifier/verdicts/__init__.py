"""Verdicts on other people's schemes, solvers, noise and samples."""
