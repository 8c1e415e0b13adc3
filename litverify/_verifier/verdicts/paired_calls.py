"""A call of a solver, set beside another that should take the same steps. The scheme's own error then cancels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._systems.system import AnyEquation
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.moments import residuals
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.replay.reading import seed_for
from litverify._verifier.replay.solver_calls import Untidy, rounding_at
from litverify._verifier.terms.points import State
from litverify._verifier.verdicts.inquiry import Inquiry, time_scale

STEPS = 4
"""Floats hold four times any dt exactly, and multistep solvers take so many."""
_LOOKS = (2, 48, 192)
"""The paths of each look. The first ends the matter if they are the same, and the second if nothing is suspect."""
_SUSPECT, _SURE = 2.5, 6.2
"""In standard errors of a sign test. By Hoeffding's bound, one of 100 such tests passes the second 1 time in 10⁶."""
SAME = 1e-4
"""Two steps from one state that differ by less than this share of their size differ by rounding."""
_ALIKE = 0.02
"""The same for two steps from states that lie a few steps apart, once each is standardised."""
_APART = 3
"""The term in ΔB² is z²/2 times a coefficient, and this much covers it for 99 normals z in 100."""

Steps = Callable[[int, int], Array]
"""Takes a seed and a number of paths. Gives some steps of each, shaped (paths, steps, d)."""


class Gap(NamedTuple):
    """How the steps of two calls differ, where that is surest."""

    size: float
    """The ratio of their root mean squares."""
    shift: float
    """The difference of their means, in units of the tidy step's size."""


def _gap(inquiry: Inquiry, untidy: Steps, tidy: Steps, slack: float) -> Gap | None:
    """None if the two have the same law, to within the `slack`.

    With the same law, either is the larger as often as the other, on the same draws or on others. So the signs of
    their differences give a test that needs no assumption. On the same draws every sign shows a slip.
    """
    for count in _LOOKS:
        seed = seed_for(inquiry.seed, 7, count)
        a, b = (np.nan_to_num(steps(seed, count), nan=1e100).clip(-1e100, 1e100) for steps in (untidy, tidy))
        size = np.sqrt(np.square(b).mean(axis=0)) + 1e-300
        gaps = np.array([a - b, np.abs(a) - np.abs(b)])
        signs = np.where(np.abs(gaps) > slack * size, np.sign(gaps), 0)
        scores = np.abs(signs.sum(axis=1)).max(axis=0) / math.sqrt(count)
        if scores.max() > _SURE:
            worst = np.unravel_index(scores.argmax(), scores.shape)
            sizes, shifts = np.sqrt(np.square(a).mean(axis=0)) / size, (a - b).mean(axis=0) / size
            return Gap(sizes[worst], shifts[worst])
        if not signs.any() or (count > _LOOKS[0] and scores.max() < _SUSPECT):
            break
    return None


@dataclass(frozen=True)
class Call:
    """A call of a few steps, which is tidy unless it says otherwise."""

    inquiry: Inquiry
    equation: AnyEquation
    x0: State
    h: float
    steps: int = STEPS
    untidy: Untidy | None = None
    t0: float | None = None

    @classmethod
    def of(cls, inquiry: Inquiry) -> "Call":
        """Its step is a number that someone might type, and whose small multiples floats divide exactly."""
        equation, x0, h = inquiry.start
        typed = (float(f"{digit}e{math.floor(math.log10(h))}") for digit in (9, 8, 7, 6, 5, 4, 3, 2, 1))
        exact = [dt for dt in typed if dt <= h and (STEPS * dt + dt) / dt == STEPS + 1]
        return cls(inquiry, equation, x0, exact[0] if exact and not inquiry.solver.t0 else h)

    def paths(self, seed: int, count: int) -> Array:
        """Shaped (paths, times, d)."""
        x = self.inquiry.solver(
            self.equation, self.x0, self.h, self.steps, seed, count, None, self.t0, self.untidy
        )
        return x.reshape(*x.shape[:2], -1)

    def taken(self) -> int:
        """The steps that it takes."""
        return len(self.paths(0, 1)[0]) - 1

    def slack(self, share: float) -> float:
        """That share of a step, and what rounding may add."""
        x = self.paths(0, 2)
        step = math.sqrt(np.square(np.diff(x, axis=1)).mean()) + 1e-300
        return share + 2 * float(self.inquiry.can.unit + rounding_at(x, np.ravel(self.x0)).max()) / step

    def beside(self, tidy: "Call", steps: slice = np.s_[:]) -> Gap | None:
        """Where both should take these steps from the same states."""

        def moves(call: Call) -> Steps:
            return lambda seed, count: np.diff(call.paths(seed, count), axis=1)[:, steps]

        return _gap(self.inquiry, moves(self), moves(tidy), tidy.slack(SAME))

    def is_same(self, tidy: "Call", steps: slice = np.s_[:]) -> bool:
        """Stricter, where a seed repeats a run: the very same steps, and not only the same law."""
        if not self.inquiry.can.repeats:
            return not self.beside(tidy, steps)
        own, other = (np.diff(call.paths(0, 2), axis=1)[:, steps] for call in (self, tidy))
        return bool(np.abs(own - other).max() <= tidy.slack(SAME) * np.abs(other).max())

    def beside_even(self, shares: tuple[float, ...], share: float) -> Gap | None:
        """Its steps, which should take these shares of h: those of one share, beside a run whose steps all take it."""
        even = replace(self, h=share * self.h, untidy=None)
        which = np.flatnonzero(np.array(shares) == share)
        window = np.s_[which[0] : which[-1] + 2]

        def steps_of(call: Call, lengths: Array) -> Steps:
            t = self.inquiry.solver.t0 + np.append(0, lengths.cumsum())

            def standardised(seed: int, count: int) -> Array:
                x = call.paths(seed, count)[:, window]
                recorded = Recorded(self.equation, x, t[window])
                local = Local(recorded, next(recorded.lots()))
                # Near an end, or in a state with no noise, a step depends too much on where it starts.
                moves = np.where(local.usable & (local.move > local.scale / 2), residuals(local), 0)
                return moves.T.reshape(count, x.shape[1] - 1, -1)[:, which - window.start]

            return standardised

        # The two runs take such a step from other states. Its term in ΔB² then differs, by more on long steps.
        rate = time_scale(self.inquiry.setting.problems[0]).rate
        apart = _APART * math.sqrt(even.h * rate * min(1, self.h * self.steps * rate))
        own, other = steps_of(self, self.h * np.array(shares)), steps_of(even, np.full(self.steps, even.h))
        return _gap(self.inquiry, own, other, even.slack(max(_ALIKE, apart)))
