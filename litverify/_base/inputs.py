"""Checks on the plain numbers and names that users pass in."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import InputError, LimitError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

MAX_VALUES = 500_000_000
"""The most float64 values that one result may hold (4 GB)."""


def shown(value: object) -> str:
    """A repr short enough for a message."""
    if isinstance(value, int) and abs(value) > 10**30:
        return f"about 1e{value.bit_length() * math.log10(2):.0f}"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def short(value: float) -> str:
    """A number as someone would type it: 3, 0.001 or 1e-6."""
    mantissa, _, exponent = f"{value:.15g}".partition("e")
    if not exponent and abs(value) >= 1e5 and float(f"{value:.1g}") == value:
        mantissa, _, exponent = f"{value:.0e}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def rounded(value: float) -> float:
    """A positive number rounded up to two digits, for advice."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def real(name: str, value: Any) -> float:
    """`value` as a finite float."""
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.ndim(value) or np.iscomplexobj(value):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}={shown(value)} must be a real number.") from None
    if not math.isfinite(number):
        raise InputError(f"{name}={shown(value)} must be finite.")
    return number


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name}={shown(value)} must be above zero.")
    return number


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int between the bounds. A float such as 1e6 counts as whole."""
    integral = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (integral or (isinstance(value, float | np.floating) and float(value).is_integer())):
        raise InputError(f"{name}={shown(value)} must be a whole number.")
    number = int(value)
    if number < least:
        raise InputError(f"{name}={shown(value)} must be at least {least}.")
    if number > most:
        raise LimitError(f"{name}={shown(value)} is above the limit of {most:,.0f}.")
    return number


def reals(name: str, values: Any) -> Array:
    """`values` as a float64 array."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO" or values is None:
            raise TypeError
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}={shown(values)} must be a real number or an array of them.") from None


def check_size(count: int, what: str, way_out: str) -> None:
    """Refuse a result of `count` values before any memory is taken."""
    if count > MAX_VALUES:
        raise LimitError(f"{what} make {count:.3g} values, above the limit of {MAX_VALUES:.0e}. {way_out}")


def nearest(name: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the known name nearest to `name`, or nothing."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    match = difflib.get_close_matches(name[:100].casefold(), spellings, n=1, cutoff=0.5)
    return f" Did you mean {spellings[match[0]]!r}?" if match else ""
