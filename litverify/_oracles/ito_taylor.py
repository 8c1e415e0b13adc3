"""Itô–Taylor coefficients of any equation from the derivatives of its coefficients at a point.

This is the paper's definition applied to numbers, with none of the solver's algebra. A jet is the list
[F, F', F'', ...]; its entries may be mpmath numbers or arrays.
"""

from collections.abc import Iterable
from functools import cache
from math import comb, factorial
from typing import Any

Jet = list[Any]


def times(a: Jet, b: Jet) -> Jet:
    """Leibniz's rule."""
    return [sum(comb(n, k) * a[k] * b[n - k] for k in range(n + 1)) for n in range(min(len(a), len(b)))]


def over(a: Jet, b: Jet) -> Jet:
    """a/b."""
    ratio: Jet = []
    for n in range(min(len(a), len(b))):
        ratio.append((a[n] - sum(comb(n, k) * ratio[k] * b[n - k] for k in range(n))) / b[0])
    return ratio


def coefficients(drift: Jet, noise: Jet, words: Iterable[tuple[int, ...]]) -> dict[tuple[int, ...], Any]:
    """id_α for each word. Order γ needs jets of length 2γ, and one more for the drift if γ is not whole."""
    variance = times(noise, noise)

    @cache
    def jet(word: tuple[int, ...]) -> Jet:
        if len(word) == 1:
            return noise if word[0] else drift
        inner = jet(word[1:])
        if word[0]:
            return times(noise, inner[1:])
        return [a + b / 2 for a, b in zip(times(drift, inner[1:]), times(variance, inner[2:]), strict=False)]

    return {word: jet(word)[0] for word in words}


def moments(drift: Jet, noise: Jet, top: int, terms: int) -> list[list[Any]]:
    """For k up to `top`, E[(X(h) − x)^k] as a power series in h: L^j (· − x)^k / j!, for j up to `terms`."""
    variance, found = times(noise, noise), []
    for k in range(top + 1):
        jet, series = [factorial(k) * (n == k) for n in range(2 * terms + 1)], []
        for j in range(terms + 1):
            series.append(jet[0] / factorial(j))
            jet = [a + b / 2 for a, b in zip(times(drift, jet[1:]), times(variance, jet[2:]), strict=False)]
        found.append(series)
    return found
