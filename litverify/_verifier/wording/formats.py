"""Ways to write a value that Python's own formats lack."""

from collections.abc import Callable, Sequence
from typing import Any

from litverify._solver.core.multi_indices import label


def _listed(words: Sequence[str]) -> str:
    """a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


FORMATS: dict[str, Callable[[Any], str]] = {
    "integral": label,
    "listed": _listed,
}
