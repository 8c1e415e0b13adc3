"""The generators that code draws from without being handed them."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import kernel

_OWN_SEED = 0x5EED
"""Set before the call that shows which generators it uses. It is not that call's seed, which the code may set itself."""


class _Global(NamedTuple):
    seed: Callable[[int], Any]
    save: Callable[[], Any]
    restore: Callable[[Any], Any]


def _known() -> list[_Global]:
    legacy: Any = np.random
    found = [
        _Global(random.seed, random.getstate, random.setstate),
        _Global(legacy.seed, legacy.get_state, legacy.set_state),
    ]
    if torch := sys.modules.get("torch"):
        found.append(_Global(torch.default_generator.manual_seed, torch.get_rng_state, torch.set_rng_state))
    return found


@kernel
def _seed_numba(seed: int) -> int:
    """Compiled code has two generators of its own, which only compiled code can seed. Returns a draw from before."""
    before = np.random.randint(0, 2**31)  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed + 1)
    return before


def same(a: Any, b: Any) -> bool:
    return all(map(same, a, b)) if isinstance(a, tuple) else bool(np.array_equal(a, b))


class Globals:
    """Those that one solver uses."""

    def __init__(self) -> None:
        self._used: list[_Global] = []
        self._numba: int | None = None
        """What Numba's generators had reached, if they are seeded too."""
        self._held = False

    @contextmanager
    def kept(self) -> Iterator[None]:
        """At the end every state is put back. Numba's cannot be, so they go on from a seed that they drew."""
        numba_before = self._numba
        with ExitStack() as stack:
            for each in _known():
                stack.callback(each.restore, each.save())
            stack.callback(lambda: self._numba != numba_before and _seed_numba(self._numba or 0))
            yield

    def find(self, run: Callable[[], object]) -> None:
        """Note which of them the run draws from."""
        for each in _known():
            each.seed(_OWN_SEED)
        before = [each.save() for each in _known()]
        run()
        self._used = [
            each for each, state in zip(_known(), before, strict=False) if not same(each.save(), state)
        ]

    def add_numba(self) -> bool:
        """False if they are seeded already."""
        if self._numba is not None:
            return False
        self._numba = _seed_numba(_OWN_SEED)
        return True

    def seed(self, seed: int) -> None:
        if self._held:
            return
        for each in self._used:
            each.seed(seed)
        if self._numba is not None:
            _seed_numba(seed)

    @contextmanager
    def seeded_once(self, seed: int) -> Iterator[None]:
        """Within this, `seed` does nothing more."""
        self.seed(seed)
        self._held = True
        try:
            yield
        finally:
            self._held = False

    def states(self) -> tuple[Any, ...]:
        return tuple(each.save() for each in self._used)
