"""A file's times, beside the model's."""

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._cli.reading.table import counts, rises

TIME_NAMES = ("t", "time", "times", "Time", "TIME")
_ROUNDING = 0.02
"""Times that differ by this share of a step are the same, rounded: four decimals move 1/252 by up to 0.013 of it."""
_FEWEST_STEPS = 20
"""Longer steps than this share of the whole get no more room for rounding."""


def slack(t: Array) -> float:
    """How far rounding may have moved these rising times."""
    return _ROUNDING * float(np.diff(t).min(initial=(t[-1] - t[0]) / _FEWEST_STEPS))


def same(t: Array, other: Array) -> bool:
    return t.shape == other.shape and bool((np.abs(t - other) <= slack(t)).all())


def is_even(t: Array) -> bool:
    return same(np.linspace(t[0], t[-1], len(t)), t)


def agreed(t: Array, t0: float, T: float) -> Array:
    """The file's times, which must run from t0 to T. An even grid gets back the digits that the file lacks."""
    if len(t) < 2 or not rises(t):
        raise InputError("its times must be two or more, each later than the one before, and none lost.")
    flags = [
        f"--{name} {own:.15g}"
        for name, own, models in (("t0", t[0], t0), ("T", t[-1], T))
        if abs(own - models) > slack(t)
    ]
    if flags:
        counting = " If they only count, leave them out of the file." if counts(t) else ""
        raise InputError(
            f"its times run from {t[0]:.15g} to {t[-1]:.15g}, and the model's from {t0:.15g} to {T:.15g}. "
            f"If the file's are right, give {' '.join(flags)}.{counting}"
        )
    return np.linspace(t0, T, len(t)) if is_even(t) else t
