"""Truths that share no numerics with the solver."""
