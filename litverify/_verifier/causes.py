"""The usual slips, each as the numbers that it would give. One is named only if the numbers that were found fit.

`terms/causes.py` tries them on single steps, `paths/causes.py` on paths, and `replay/clock.py` on the time that passes.
In each family the likeliest comes first, which is the order in which they are named.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.field import Field
from litverify._verifier.findings import Fact

CLOCKS: list[tuple[Fact, Callable[[int, float, float], float]]] = [
    (Fact("causes.points_for_steps"), lambda n, t0, length: n / (n + 1)),
    (Fact("causes.steps_for_points"), lambda n, t0, length: n / max(n - 1, 1)),
    (Fact("causes.unit_length"), lambda n, t0, length: 1 / length),
    (Fact("causes.step_too_few"), lambda n, t0, length: (n - 1) / n),
    (Fact("causes.last_time_for_length"), lambda n, t0, length: (t0 + length) / length),
]
"""The time that passes in a run of n steps from t0, over the length that the run should have."""
POWERS = {1.0: Fact("causes.variance_for_deviation"), 0.0: Fact("causes.no_root")}
"""By the power of Δt that the increments have in place of ½."""


class Step(NamedTuple):
    """The terms of a step at each of n states. None stands for a part that is not known, or that may be anything."""

    f: Array
    """The coefficient of Δt, shaped (d, n)."""
    g: Array
    """Those of the ΔB_j, shaped (d, m, n)."""
    doubles: Array | None = None
    """Those of the I_(i,j), shaped (d, m, m, n)."""


class Slip(NamedTuple):
    """What a slip makes of a step."""

    cause: Fact
    step: Step
    fitted: bool = False
    """Whether its size is taken from what was found. It then fits more easily, and is named only if no other does."""
    covariance: Array | None = None
    """For a slip that is told by g·gᵀ, whichever root of it the code has."""


@dataclass(frozen=True)
class Place:
    """Where steps start: x is shaped (d, n), and t (n,). `positive` are the states that may be stepped in logs."""

    fields: tuple[Field, Field]
    names: tuple[str, ...]
    x: Array
    t: Array
    t0: float
    positive: list[int]

    def step_at(self, t: Array) -> Step:
        """The right step, but with f and g taken at these times."""
        f, g = (field.by_rows(self.x, t) for field in self.fields)
        return Step(f, g)

    @cached_property
    def right(self) -> Step:
        f, g, _ = self.step_at(self.t)
        slopes = self.fields[1].derivative.by_rows(self.x, self.t)
        return Step(f, g, np.einsum("ain,cjan->cijn", g, slopes))

    @property
    def correction(self) -> Array:
        """Itô's: gg'/2."""
        assert self.right.doubles is not None
        return _mean_square_term(self.right.doubles)


def covariance_of(g: Array) -> Array:
    """g·gᵀ, shaped (d, d, n)."""
    return np.asarray(np.einsum("cjn,ejn->cen", g, g))


def slips(place: Place, found: Step, quadratic: bool = False) -> Iterator[Slip]:
    """All that a single step shows. `found` gives the fitted ones their size.

    A slip in the −dt of Milstein's term has the numbers of one in the Itô correction. It is the likelier if the step
    is `quadratic` in ΔB, as Milstein's is.
    """
    families = [_of_minus_dt(place), _of_calculus(place)]
    yield from chain(*(families if quadratic else reversed(families)))
    yield from _of_milstein(place, found)
    yield from _of_time(place)
    yield from _of_correlation(place)
    yield from _of_size(place, found)


def likeliest(fits: list[Slip]) -> list[Fact]:
    """The sentences for the slips that fit. One that foretells more, or was not fitted, makes the others needless."""
    if all(slip.fitted for slip in fits) and len(fits) > 1:
        return []  # the numbers cannot tell a factor from an offset, so they would fit much else too
    fits = [slip for slip in fits if not slip.fitted] or fits
    fits = [slip for slip in fits if slip.step.doubles is not None] or fits
    first = [Fact("causes.fits", cause=slip.cause) for slip in fits[:1]]
    return first + [Fact("causes.also", cause=slip.cause) for slip in fits[1:2]]


def of_noise_scale(place: Place, scale: float, doubt: float) -> list[Fact]:
    """Those that multiply g by `scale` at every state, and change nothing else."""
    f, g, _ = place.right
    with np.errstate(all="ignore"):
        named = [slip for slip in _of_size(place, place.right) if not slip.fitted and slip.step.f is f]
        return likeliest(
            [slip for slip in named if np.allclose(np.abs(slip.step.g), scale * np.abs(g), doubt, 0)]
        )


def _mean_square_term(doubles: Array) -> Array:
    """½ Σ_j of the coefficients of I_(j,j)."""
    return np.asarray(np.einsum("cjjn->cn", doubles) / 2)


def _ratio(found: Array, right: Array) -> float:
    """The factor that brings `right` nearest to `found`, to four digits."""
    with np.errstate(all="ignore"):
        return float(f"{np.nansum(found * right) / np.nansum(right * right):.4g}")


def _of_minus_dt(place: Place) -> Iterator[Slip]:
    f, g, doubles = place.right
    yield Slip(Fact("causes.no_minus_dt"), Step(f + place.correction, g, doubles))
    yield Slip(Fact("causes.plus_dt"), Step(f + 2 * place.correction, g, doubles))


def _of_milstein(place: Place, found: Step) -> Iterator[Slip]:
    """Slips in ½gg'(ΔB² − Δt). As ΔB² = 2·I_(1,1) + Δt, a slip in ΔB² shows in the coefficient of Δt too."""
    f, g, doubles = place.right
    assert doubles is not None
    correction = place.correction
    yield Slip(Fact("causes.no_milstein"), Step(f, g, 0 * doubles))
    yield Slip(Fact("causes.no_half"), Step(f, g, 2 * doubles))
    yield Slip(Fact("causes.milstein_negated"), Step(f, g, -doubles))
    if g.shape[:2] == (1, 1):
        yield Slip(Fact("causes.milstein_lacks_g"), Step(f, g, doubles / g))
        yield Slip(Fact("causes.milstein_lacks_slope"), Step(f, g, g[None]))
        yield Slip(Fact("causes.not_squared"), Step(f - correction, g + correction, 0 * doubles))

    even = (doubles + doubles.swapaxes(1, 2)) / 2
    areas = doubles - even
    yield Slip(Fact("causes.no_area"), Step(f, g, even))
    yield Slip(Fact("causes.area_negated"), Step(f, g, even - areas))
    if found.doubles is None:
        return
    times = _ratio(found.doubles, doubles)
    yield Slip(Fact("causes.milstein_scale", times=times), Step(f, g, times * doubles), fitted=True)
    times = _ratio(found.doubles, areas)
    yield Slip(Fact("causes.area_scale", times=times), Step(f, g, even + times * areas), fitted=True)
    drift = f + _mean_square_term(found.doubles - doubles)
    yield Slip(Fact("causes.square_alone"), Step(drift, g, found.doubles), fitted=True)


def _of_calculus(place: Place) -> Iterator[Slip]:
    f, g, doubles = place.right
    yield Slip(Fact("causes.stratonovich"), Step(f + place.correction, g, doubles))
    yield Slip(Fact("causes.converted_twice"), Step(f - place.correction, g, doubles))
    yield Slip(Fact("causes.no_correction"), Step(f + place.correction, g))
    yield Slip(Fact("causes.correction_too_many"), Step(f - place.correction, g))
    # Code may have Milstein's term or not. A slip that foretells it is preferred, so each is tried both ways.
    for own in (doubles, None):
        yield Slip(Fact("causes.correction_negated"), Step(f + 2 * place.correction, g, own))
    # A step in log x needs the drift f/x − σ²/2, where σ = g/x.
    of_logs = np.square(g).sum(axis=1) / (2 * place.x)
    groups = [[state] for state in place.positive]
    if len(groups) > 1:
        groups.append(place.positive)
    for states in groups:
        names = [f"log {place.names[state]}" for state in states]
        shift = np.zeros(f.shape)
        shift[states] = of_logs[states]
        for own in (doubles, None):
            yield Slip(Fact("causes.log_lacks", names=names), Step(f + shift, g, own))
            yield Slip(Fact("causes.log_negated", names=names), Step(f + 2 * shift, g, own))
            yield Slip(Fact("causes.log_twice", names=names), Step(f - shift, g, own))


def _of_time(place: Place) -> Iterator[Slip]:
    if any(field.timed for field in place.fields):
        yield Slip(Fact("causes.frozen_time"), place.step_at(0 * place.t + place.t0))
        yield Slip(Fact("causes.time_from_0"), place.step_at(place.t - place.t0))


def of_grid(place: Place, h: Array, steps: int, length: float) -> Iterator[Slip]:
    """Those that only whole runs show, for steps of the lengths h in a run of so many steps."""
    f, g, _ = place.right
    yield Slip(Fact("causes.never_move"), Step(0 * f, 0 * g))
    yield Slip(Fact("causes.noise_lacks_root"), Step(f, g / np.sqrt(h)))
    yield Slip(Fact("causes.noise_of_size_dt"), Step(f, g * np.sqrt(h)))
    yield Slip(Fact("causes.drift_lacks_dt"), Step(f / h, g))
    for cause, share_of in CLOCKS:
        share = abs(share_of(steps, place.t0, length))
        yield Slip(cause, Step(share * f, share**0.5 * g))
    if any(field.timed for field in place.fields):
        yield Slip(Fact("causes.index_for_time"), place.step_at((place.t - place.t0) / h))


def _of_correlation(place: Place) -> Iterator[Slip]:
    f, g, _ = place.right
    right = covariance_of(g)
    noisy = np.flatnonzero(np.einsum("ccn->cn", right).all(axis=1)).tolist()
    if len(noisy) < 2:
        return
    block = np.ix_(noisy, noisy)
    identity = np.eye(len(noisy))
    own = np.moveaxis(right[block], -1, 0)
    deviations = np.sqrt(np.einsum("ncc->nc", own))
    sizes = deviations[:, :, None] * deviations[:, None, :]
    correlation = own / sizes
    rivals = []
    with suppress(np.linalg.LinAlgError):  # a singular covariance has no such factor
        for name, matrix, factor in (("correlation", correlation, sizes), ("covariance", own, 1)):
            lower = np.linalg.cholesky(matrix)
            rivals.append(
                (Fact("causes.factor_transposed", of=name), factor * (lower.swapaxes(1, 2) @ lower))
            )
    rivals += [
        (Fact("causes.matrix_for_factor", of="correlation"), sizes * (correlation @ correlation)),
        (Fact("causes.matrix_for_factor", of="covariance"), own @ own),
        (Fact("causes.no_correlation"), own * identity),
        (Fact("causes.correlation_negated"), own * (2 * identity - 1)),
        (Fact("causes.one_noise"), sizes),
    ]
    for cause, covariance in rivals:
        changed = right.copy()
        changed[block] = np.moveaxis(covariance, 0, -1)
        yield Slip(cause, Step(f, g), covariance=changed)
    if g.shape[0] == g.shape[1]:
        yield Slip(Fact("causes.g_transposed"), Step(f, g.swapaxes(0, 1)))


def _of_size(place: Place, found: Step) -> Iterator[Slip]:
    f, g, _ = place.right
    yield Slip(Fact("causes.no_noise"), Step(f, 0 * g))
    yield Slip(Fact("causes.no_root_2"), Step(f, g / 2**0.5))
    yield Slip(Fact("causes.root_2_too_many"), Step(f, g * 2**0.5))
    if g.shape[1] == 1:  # with several noises, that is a slip in their correlation
        yield Slip(Fact("causes.absolute_g"), Step(f, np.abs(g)))

    def scaled(values: Array, state: int, factor: Array | float) -> Array:
        changed = values.copy()
        changed[state] *= factor
        return changed

    for state, name in enumerate(place.names):
        size = np.linalg.norm(g[state], axis=0)
        yield Slip(Fact("causes.g_squared", name=name), Step(f, scaled(g, state, size)))
        yield Slip(Fact("causes.root_of_g", name=name), Step(f, scaled(g, state, size**-0.5)))
        yield Slip(Fact("causes.no_drift", name=name), Step(scaled(f, state, 0), g))
        yield Slip(Fact("causes.drift_negated", name=name), Step(scaled(f, state, -1), g))
        times = _ratio(found.f[state], f[state])
        yield Slip(Fact("causes.drift_scale", name=name, times=times), Step(scaled(f, state, times), g), True)
        offset = float(np.mean(found.f[state] - f[state]))
        moved = f + offset * (np.arange(len(f)) == state)[:, None]
        yield Slip(Fact("causes.drift_offset", name=name, offset=offset), Step(moved, g), True)
        times = _ratio(found.g[state], g[state])
        yield Slip(Fact("causes.noise_scale", name=name, times=times), Step(f, scaled(g, state, times)), True)
