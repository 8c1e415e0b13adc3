"""A search for one step that leaves the domain."""

import math
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word, first_order, hierarchy
from litverify._solver.equation.equation import Equation
from litverify._verifier.findings import Fact
from litverify._verifier.terms.subject import Subject

_LIKELY = 4
"""Standard deviations. A short step that needs more comes second to a longer one that needs no more."""


class Counterexample(NamedTuple):
    """step(equation, x, dt, increments) lies outside the domain, or is NaN."""

    x: float
    dt: float
    increments: dict[Word, float]


class Search(NamedTuple):
    keeps: bool | None
    """None if the scheme raised an exception before the search was over."""
    counterexample: Counterexample | None
    fact: Fact


def search(subject: Subject, rate: float) -> Search:
    """Try steps from 1e-4 to 10 time scales or T, from points out to 1e-6 of the ends, and extreme noise."""
    equation, T = subject.equation, subject.T
    if not isinstance(equation, Equation):
        return Search(True, None, Fact("domain.space"))
    a, b = equation.chart[:2]
    if math.isinf(a) and math.isinf(b):
        return Search(True, None, Fact("domain.line"))
    points = _points(equation, float(np.asarray(subject.x0)))
    decade = round(-math.log10(max(rate, 1 / T)))
    steps = [float(f"1e{k}") for k in range(decade - 4, max(decade + 1, math.floor(math.log10(T))) + 1)]
    found, touched, tried = list[tuple[bool, Counterexample, Fact]](), False, 0
    for h, normals in ((each, own) for each in steps for own in subject.extremes(each)):
        try:
            new = subject.step(points, h, normals)
        except Exception as error:
            if found:
                break
            return Search(None, None, Fact("domain.raised", dt=h, error=repr(error)))
        touched, tried = touched or bool(((new == a) | (new == b)).any()), tried + new.size
        outside = ~((new >= a) & (new <= b) & np.isfinite(new))
        if outside.any():
            lane = int(outside.any(axis=0).argmax())
            start = int(outside[:, lane].argmax())
            words = hierarchy(max(2, *map(first_order, subject.words)))
            values = {word: float(normals.on(word, h)[lane]) for word in words}
            read = [Fact("domain.integral", word=word, value=values[word]) for word in subject.words]
            x, y = (points[start], a, b), (new[start, lane], a, b)
            fact = Fact("domain.leaves", x=x, dt=h, integrals=read, new=y, domain=str(equation.chart))
            rare = bool(np.linalg.norm(normals.rows[:, lane]) > _LIKELY)
            found.append((rare, Counterexample(float(points[start]), h, values), fact))
    if found:
        return Search(False, *min(found, key=lambda case: case[0])[1:])
    some = Fact("domain.touched") if touched else None
    return Search(
        True,
        None,
        Fact(
            "domain.kept",
            tried=tried,
            shortest=steps[0],
            longest=steps[-1],
            domain=str(equation.chart),
            touched=some,
        ),
    )


def _points(equation: Equation, x0: float) -> Array:
    """x0, then round numbers ever nearer the ends."""
    a, b = equation.chart[:2]
    unit = 10.0 ** round(math.log10(b - a if equation.chart.bounded else min(x0 - a, b - x0)))
    distances = [unit * size for size in (0.5, 0.3, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 1, 3, 10, 100)]
    points = np.array([x0, *(float(f"{x:.14g}") for d in distances for x in (a + d, b - d))])
    return np.asarray(points[equation.chart.contains(points)])
