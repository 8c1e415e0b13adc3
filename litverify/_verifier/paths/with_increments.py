"""Paths beside their own increments: the coefficient of each integral up to order 1.

A step less Milstein's step leaves a remainder e. The integrals are orthogonal, so the mean of e times one of them is
the error of its coefficient. Strong order γ allows e the size h^(γ + ½), and its mean the size h^(γ + 1).
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._verifier.findings import Fact
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FALSE_ALARM, Regions, Tally, Terms, Totals
from litverify._verifier.statistics.noise_law import independent_paths, several_flaws

_ROOM = 2
"""On top of `Local.margin`. A scheme's terms beyond its order may be anything of their size."""
_SHOWN = 0.5
"""An order is shown only if an error of this share in each kind of term would be seen, and so a missing term."""
_TURNED = 0.1
"""Increments count as turned if turning them leaves this share of the remainder, or less."""
_FEWEST_INCREMENTS, _MOST_INCREMENTS, _MOST_PATHS = 100, 1 << 18, 512
"""The law of dW is tested on so many values, from at most so many paths. That shows a variance 2% off."""
_THREE_DIGITS = 2e-3
"""And as if each, over √h, were known to this at best."""


def increment_flaws(recorded: Recorded) -> list[Fact]:
    """What keeps dW from being the increments of Brownian motion."""
    assert recorded.dW is not None
    paths = min(recorded.paths, _MOST_PATHS)
    steps = min(recorded.steps, _MOST_INCREMENTS // paths)
    if paths * steps < _FEWEST_INCREMENTS:
        return []
    dW = recorded.dW[:paths, :steps].T
    roots = np.sqrt(np.diff(recorded.t)[:steps, None])
    # An error of h moves a normal of four deviations by twice its share.
    blur = (recorded.dW_rounding.reach(np.abs(dW)) / roots).max() + 2 * np.max(recorded.h_errors)
    untied, _ = independent_paths(dW / roots)
    return [flaw.fact for flaw in several_flaws(untied[:, None], FALSE_ALARM / 4, max(blur, _THREE_DIGITS))]


def _doubles(local: Local) -> Array:
    """The coefficient of I_(i,j) in each state, shaped (d, m, m, steps)."""
    slopes = local.recorded.fields[1].derivative.by_rows(local.lot.x, local.lot.t)
    return np.asarray(np.einsum("ain,cjan->cijn", local.g, slopes))


def _remainder(local: Local, dW: Array, doubles: Array) -> Array:
    h = local.lot.h
    products = (dW[:, None] * dW - np.eye(len(dW))[..., None] * h) / 2
    step = local.f * h + np.einsum("cjn,jn->cn", local.g, dW) + np.einsum("cijn,ijn->cn", doubles, products)
    return np.asarray(local.lot.dx - step)


def own_root(sample: Local) -> Array | None:
    """The orthogonal Q for which the paths have the noise g·Q·dW, if that is not I. gQ is another root of ggᵀ."""
    dW = sample.lot.dW
    assert dW is not None
    m = len(dW)
    kept = sample.usable & np.isfinite(sample.lot.dx).all(axis=0)
    doubles = _doubles(sample)
    design = np.einsum("cjn,kn->cnjk", sample.g / sample.scale[:, None], dW)[:, kept].reshape(-1, m * m)

    def rest(turn: Array) -> Array:
        return np.asarray((_remainder(sample, turn @ dW, doubles) / sample.scale)[:, kept].ravel())

    turn = np.eye(m)
    for _ in range(3 if design.size else 0):  # each round gains a factor √h
        left, _, right = np.linalg.svd(turn + np.linalg.lstsq(design, rest(turn))[0].reshape(m, m))
        turn = left @ right
    gain = np.linalg.norm(rest(turn)) < _TURNED * np.linalg.norm(rest(np.eye(m)))
    return turn if gain and np.abs(turn - np.eye(m)).max() > _TURNED / 10 else None


class Coefficients:
    """The entries are, for each word in turn and then for e² and for the square of the areas' term, one a state."""

    def __init__(self, regions: Regions, noises: int, order: float) -> None:
        self.regions = regions
        self.order = order
        letters = range(1, noises + 1)
        self.words: list[Word] = [*((j,) for j in letters), (0,)]
        self.words += combinations_with_replacement(letters, 2) if order > 0.5 else ()
        self.tally = Tally(regions, (len(self.words) + 2) * regions.d)

    def _entries(self, row: int) -> range:
        row %= len(self.words) + 2
        return range(row * self.regions.d, (row + 1) * self.regions.d)

    def terms(self, local: Local) -> Terms:
        dW = local.lot.dW
        assert dW is not None
        h = local.lot.h
        w = dW / local.root
        doubles = _doubles(local)
        e = _remainder(local, dW, doubles) / local.scale
        area = np.sqrt(np.square(doubles - doubles.swapaxes(1, 2)).sum(axis=(1, 2)) / 8) * h

        room = _ROOM * local.margin
        size = local.second + local.move * local.taming + local.bias + 2 * local.lot.rounding
        size += np.einsum("cjn,jn->cn", np.abs(local.g), local.recorded.dW_rounding.reach(np.abs(dW)))
        mean = _ROOM * local.bias
        if self.order == 0.5:
            # A scheme of order ½ may also tame its noise, and lack the terms of size h.
            tamed = np.maximum(np.sqrt(local.stiffness), local.noise_taming)
            mean = mean + room * (size + np.abs(local.f) * h * tamed)
            size = size + local.first + local.move * tamed
        spread = room * (size + area) / local.scale

        def entry(normal: Array | float, slack: Array, coefficient: Array, integral: Array) -> Terms:
            """`normal` has unit covariance with the integral over its size."""
            unit = integral / local.scale
            return Terms(e * normal, slack / local.scale, np.zeros(e.shape), coefficient * unit, unit)

        rows = []
        for word in self.words:
            i, j = word[0] - 1, word[-1] - 1
            if word == (0,):
                rows.append(entry(1, mean, local.f, h))
            elif len(word) == 1:
                rows.append(entry(w[i], room * size, local.g[:, i], local.root))
            else:
                # Only a difference quotient in g puts a term of size h^1.5 here, which is even in the noise.
                slack = local.margin * (local.of_g + local.first * local.taming) + mean
                symmetric = (doubles[:, i, j] + doubles[:, j, i]) / 2
                rows.append(entry(w[i] * w[j] - (i == j), slack, symmetric, h))
        zero = np.zeros(e.shape)
        rows.append(Terms(e * e, spread**2, zero, zero, (h**self.order * local.root / local.scale) ** 2))
        # Its `expected` is the variance that a right scheme's areas leave in e.
        rows.append(Terms(zero, (room * size / local.scale) ** 2, zero, (area / local.scale) ** 2, zero))
        return Terms(*map(np.vstack, zip(*rows, strict=True)))

    @cached_property
    def totals(self) -> Totals:
        return self.tally.by_region()

    def _state(self, entry: int) -> Fact | None:
        """That of an entry, if there are several."""
        d = self.regions.d
        return Fact("increments.in_state", name=self.regions.names[entry % d]) if d > 1 else None

    @cached_property
    def wrong(self) -> dict[Word, tuple[int, int]]:
        """For each wrong word, the entry and region in which that is surest."""
        found = {word: self.totals.wrong(self._entries(row)) for row, word in enumerate(self.words)}
        return {word: places[0] for word, places in found.items() if places}

    @property
    def wrong_terms(self) -> dict[Word, tuple[float, float]]:
        return {word: self.totals.values(*place)[:2] for word, place in self.wrong.items()}

    @property
    def noise_error(self) -> float:
        """The largest error in a coefficient of ΔB, over the sum of the two sizes."""
        pairs = [pair for word, pair in self.wrong_terms.items() if len(word) == 1 and word != (0,)]
        return max((abs(found - right) / (abs(found) + abs(right)) for found, right in pairs), default=0)

    def faults(self) -> Iterator[Fact]:
        for word, (entry, region) in self.wrong.items():
            measured = self.totals.values(entry, region)
            state, where = self._state(entry), self.regions.where(region)
            yield Fact("increments.coefficient", word=word, state=state, measured=measured, where=where)
        # A wrong coefficient leaves a large remainder too, which would say nothing new.
        if not self.wrong and (too_large := self.totals.wrong(self._entries(-2))):
            entry, region = too_large[0]
            size = math.sqrt(self.totals.values(entry, region)[0])
            state, where = self._state(entry), self.regions.where(region)
            yield Fact("increments.unexplained", size=size, power=self.order + 0.5, state=state, where=where)
        if self.order > 0.5 and self._lacks_areas:
            yield Fact("increments.no_areas")

    @property
    def _lacks_areas(self) -> bool:
        """Whether the remainder is far smaller than the areas' term, where that stands clear of the higher terms."""
        sums = self.totals.sums
        squares = sums.excess[0, self._entries(-2)] + self.totals.margin[0, self._entries(-2)]
        areas = sums.expected[0, self._entries(-1)]
        return bool(((squares < areas / 4) & (sums.slack[0, self._entries(-1)] < areas)).any())

    def _missable_share(self, length: int) -> float:
        """The share of the largest noise term of this length by which one could be off unseen; NaN if none is there."""
        totals = self.totals
        rows = [row for row, word in enumerate(self.words) if len(word) == length and 0 not in word]
        shares = []
        for entries in zip(*map(self._entries, rows), strict=True):
            # A coefficient may change its sign, so its size is that in the region where it is largest.
            sizes = np.abs(totals.sums.expected / totals.sums.unit)[:, entries]
            size = np.where(totals.steps > totals.steps[0] / 4, sizes, 0).max()
            if size > 0:
                shares.append(max(sum(totals.missable(entry)) for entry in entries) / size)
        return float(max(shares, default=math.nan))

    @property
    def missable(self) -> list[float]:
        """As a share of the noise and of Milstein's correction, and then in each drift."""
        drifts = [sum(self.totals.missable(entry)) for entry in self._entries(self.words.index((0,)))]
        return [self._missable_share(1), self._missable_share(2), *drifts]

    @property
    def shorter(self) -> float:
        """The factor on dt at which the order would be shown; 1 if it is. What can be missed falls like √dt."""
        worst = float(np.fmax.reduce(self.missable[:2]))
        return (_SHOWN / worst) ** 2 / 4 if worst > _SHOWN else 1.0
