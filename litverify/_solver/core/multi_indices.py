"""Multi-indices. A 0 stands for dt and a j for dB^j; the first entry is the innermost integral.

A multi-index α is a word in those letters, of length ℓ(α) and with n(α) zeros. Numbers in brackets are the paper's
equations.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import real, shown

Word = tuple[int, ...]

MAX_ORDER = 4.0
MAX_NOISES = 4


def weight(word: Word) -> int:
    """ℓ(α) + n(α): I_α is of size h^(weight/2)."""
    return sum(1 if letter > 0 else 2 for letter in word)


def first_order(word: Word) -> float:
    """The least γ with the word in A_γ = {α: ℓ(α) + n(α) ≤ 2γ, or ℓ(α) = n(α) = γ + ½} (26)."""
    twice_order = weight(word)
    if not any(word):
        # With no noise in them, these terms add up along a path, and so enter half an order sooner.
        twice_order -= 1
    return max(twice_order, 1) / 2


@cache
def hierarchy(order: float, noises: int = 1) -> tuple[Word, ...]:
    """The hierarchical set A_γ (26), shortest first."""
    lengths = range(round(2 * order) + 1)
    words = (word for n in lengths for word in product(range(noises + 1), repeat=n))
    return tuple(word for word in words if first_order(word) <= order)


@cache
def of_weight(k: int, noises: int = 1) -> tuple[Word, ...]:
    """The words whose integrals are of size h^(k/2)."""
    if k == 0:
        return ((),)
    return tuple(word for word in hierarchy(k / 2, noises) if weight(word) == k)


def random_words(words: Iterable[Word]) -> tuple[Word, ...]:
    """Those whose integrals depend on the Brownian path."""
    return tuple(word for word in words if any(word))


def time_integral(word: Word, h: float) -> float:
    """I_α = h^ℓ/ℓ! for a word of ℓ zeros."""
    return h ** len(word) / math.factorial(len(word))


def check_order(value: Any, name: str = "order") -> float:
    """`value` as a supported strong order."""
    order = real(name, value)
    if order > MAX_ORDER:
        raise LimitError(f"{name}={order:g} is above {MAX_ORDER:g}, the highest order supported.")
    if order < 0.5 or not (2 * order).is_integer():
        raise InputError(f"{name}={shown(value)} must be one of 0.5, 1, 1.5, ..., {MAX_ORDER:g}.")
    return order


def check_word(key: Any, noises: int = 1) -> Word:
    """A multi-index as users write it: I[1, 0], I[1,] or I[1]."""
    word = key if isinstance(key, tuple) else (key,)
    if not all(isinstance(letter, int | np.integer) and 0 <= letter <= noises for letter in word):
        letters = "0s and 1s" if noises == 1 else f"0 for dt and 1 to {noises} for the noises"
        raise InputError(f"{shown(key)} is not a multi-index: use a tuple of {letters}, such as (1, 0).")
    return tuple(map(int, word))


def label(word: Word) -> str:
    """I_(1,0)."""
    return f"I_({','.join(map(str, word))})"
