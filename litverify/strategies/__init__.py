"""Hypothesis strategies for equations, starts and grids."""

from litverify.strategies._polynomials import broken_equations, equations, points
from litverify.strategies._problems import Problem, problems
from litverify.strategies._scenarios import Scenario, scenarios
from litverify.strategies._starts import grids, starts

__all__ = [
    "Problem",
    "Scenario",
    "broken_equations",
    "equations",
    "grids",
    "points",
    "problems",
    "scenarios",
    "starts",
]
