"""Multi-indices. A 0 stands for dt and a 1 for dB; the first entry is the innermost integral."""

import math
from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import real, shown

Word = tuple[int, ...]

MAX_ORDER = 4.0


def weight(word: Word) -> int:
    """ℓ(α) + n(α): I_α is of size h^(weight/2)."""
    return 2 * len(word) - word.count(1)


def first_order(word: Word) -> float:
    """The least γ with the word in A_γ."""
    return max(weight(word) - (1 not in word), 1) / 2


@cache
def hierarchy(order: float) -> tuple[Word, ...]:
    """A_γ, shortest first."""
    lengths = range(round(2 * order) + 1)
    return tuple(word for n in lengths for word in product((0, 1), repeat=n) if first_order(word) <= order)


def random_words(words: Iterable[Word]) -> tuple[Word, ...]:
    """Those whose integrals depend on the Brownian path."""
    return tuple(word for word in words if 1 in word)


def time_integral(word: Word, h: float) -> float:
    """I_α for a word of zeros."""
    return h ** len(word) / math.factorial(len(word))


def check_order(value: Any, name: str = "order") -> float:
    """`value` as a supported strong order."""
    order = real(name, value)
    if order > MAX_ORDER:
        raise LimitError(f"{name}={order:g} is above {MAX_ORDER:g}, the highest order supported.")
    if order < 0.5 or not (2 * order).is_integer():
        raise InputError(f"{name}={shown(value)} must be one of 0.5, 1, 1.5, ..., {MAX_ORDER:g}.")
    return order


def check_word(key: Any) -> Word:
    """A multi-index as users write it: I[1, 0], I[1,] or I[1]."""
    word = key if isinstance(key, tuple) else (key,)
    if not all(isinstance(letter, int) and letter in (0, 1) for letter in word):
        raise InputError(f"{shown(key)} is not a multi-index: use a tuple of 0s and 1s, such as (1, 0).")
    return word


def label(word: Word) -> str:
    """I_(1,0)."""
    return f"I_({','.join(map(str, word))})"
