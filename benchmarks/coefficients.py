"""The cost of f at one state, as a solver of one path calls it, beside a lambda that is written with NumPy."""

import sys

import numpy as np
from timing import Goals, fastest

import litverify as lv
from litverify._solver.equation.sde import equation_of
from litverify._systems.system import any_equation
from litverify._verifier.replay.coefficients import coefficient, field

CALLS = 20_000
LINE = ("-inf", "inf")
MOST = 2
"""A solver does more than call f and g, so up to this ratio they hardly slow it."""


def calls(function, *arguments, **named):
    def job():
        for _ in range(CALLS):
            function(*arguments, **named)

    return job


def main():
    plain = lv.SDE("sin(x) - x + 0.8cos(x)", "1", LINE)
    timed = lv.SDE("sin(t) - x + 0.8cos(x)", "1", LINE)
    system = lv.System(["y", "sin(t) - sin(x)"], [["0", "x/3"], ["1", "cos(y)"]], state=["x", "y"])
    x, t, state = np.float64(0.3), np.float64(0.2), np.array([0.3, 0.4])
    plain_lambda = calls(lambda x: np.sin(x) - x + 0.8 * np.cos(x), x)
    timed_lambda = calls(lambda x, t: np.sin(t) - x + 0.8 * np.cos(x), x, t)
    drift_lambda = calls(lambda x, t: np.array([x[1], np.sin(t) - np.sin(x[0])]), state, t)
    noise_lambda = calls(lambda x, t: np.array([[0, x[0] / 3], [1, np.cos(x[1])]]), state, t)
    cases = {
        "f(x)": (calls(coefficient(equation_of(plain).f), x), plain_lambda),
        "f(x, t)": (calls(coefficient(equation_of(timed).f), x, t), timed_lambda),
        "sde.f(x, t=t)": (calls(timed.f, x, t=t), timed_lambda),
        "A system's f(x, t)": (calls(field(any_equation(system), "f", 0), state, t), drift_lambda),
        "A system's g(x, t)": (calls(field(any_equation(system), "g", 0), state, t), noise_lambda),
        "system.g(x, t=t)": (calls(system.g, state, t=t), noise_lambda),
    }
    goals = Goals()
    for name, jobs in cases.items():
        ours, theirs = (1e6 * seconds / CALLS for seconds in fastest(*jobs))
        goals.add(f"{name}, over a lambda", ours / theirs, f"{ours:.2f} and {theirs:.2f} µs", most=MOST)
    return goals.met


if __name__ == "__main__":
    sys.exit(not main())
