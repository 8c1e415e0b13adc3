"""Many single steps from one call, for code that takes one path at a time.

A run of n steps holds n single steps. Step k starts at x_k, which tends to the run's start as the steps shrink. So its
error, against an Itô–Taylor step from x_k, has the same first term as that of a step from the start on the same
noise. Later terms differ, so only the lowest weight that is wrong can be believed.
"""

import numpy as np

from litverify._base.inputs import Array
from litverify._oracles.taylor_step import taylor_step
from litverify._solver.core.multi_indices import Word
from litverify._systems.sampled import Normals
from litverify._verifier.convergence.measurement import Measurement
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.subject import Subject

HIGHEST = 1.5
"""The highest order whose terms, and the mean of the next, `taylor_step` holds."""


class Chained(Subject):
    """A subject whose nodes are the steps of one path."""

    first = Subject.first / 4
    """A run goes further than a step, and must stay where the series converges."""

    def __init__(self, inner: Subject) -> None:
        self.inner = inner
        self.equation = inner.equation
        self.x0 = inner.x0
        self.T = inner.T
        self.words = inner.words
        self.whole_path = inner.whole_path
        self.effort = inner.effort
        self.highest = inner.highest
        self.unit = inner.unit
        self.local_rate = inner.local_rate

    def step(self, x: Array, h: float, normals: Normals) -> Array:
        count = normals.count
        after = self.inner.walk(x, h, type(normals)(normals.rows[..., None], normals.seed), count)[:, :, 0]
        before = np.concatenate([x[None], after[:-1]])

        def integral(word: Word) -> Array:
            return normals.on(word, h).repeat(len(x))

        def exact(starts: Array, t: Array) -> Array:
            flat = starts.reshape(-1, *x.shape[1:])
            return taylor_step(self.equation, flat, t.repeat(len(x)), integral).reshape(after.shape)

        with np.errstate(all="ignore"):
            errors = after - exact(before, self.t0 + h * np.arange(count))
            from_x = exact(np.broadcast_to(x, after.shape), np.full(count, self.t0))
            return np.asarray((from_x + errors).swapaxes(0, 1))

    def rule(self, order: float, rough: bool) -> Rule:
        return self.inner.chained_rule(order, rough)

    def tails(self) -> Rule | None:
        return self.inner.tails()

    def has_memory(self, h: float) -> bool:
        """What its steps take from earlier ones shows as an error that no integral of the step explains."""
        return False

    def walk(self, x: Array, h: float, normals: Normals, steps: int) -> Array:
        return self.inner.walk(x, h, normals, steps)

    def noise(self, steps: int) -> Normals:
        return self.inner.noise(steps)

    def measure(self, horizon: float, levels: list[int], paths: int, expected: float) -> Measurement:
        return self.inner.measure(horizon, levels, paths, expected)
