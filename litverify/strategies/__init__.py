"""Hypothesis strategies for equations. They need the `test` extra."""

from litverify.strategies._polynomials import broken_equations, equations, points
from litverify.strategies._scenarios import Scenario, scenarios

__all__ = ["Scenario", "broken_equations", "equations", "points", "scenarios"]
