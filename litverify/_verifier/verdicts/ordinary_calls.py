"""The calls that people make and the other checks do not: a later start, an uneven grid, a T that dt does not divide.

Each is set beside a tidy call that has the same steps and the same seed. So no reference is needed, and the scheme's
own error cancels. A call that its parameters invite, and that it gets wrong, fails it. Where it may merely take
something for granted, that is said. If it raises an exception it has refused the call, and assumes nothing.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import wraps
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._systems.system import AnyEquation, fields_of
from litverify._verifier.findings import Assumes, Fact, Finding, Findings, Untested
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.moments import residuals
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.replay.reading import seed_for
from litverify._verifier.replay.solver_calls import Untidy, rounding_at
from litverify._verifier.terms.points import State
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.spine import Check, Checklist

ORIGIN = Checklist[Inquiry]()
"""The one that a whole-path scheme gets too."""
CALLS = Checklist[Inquiry]()

_STEPS = 4
"""Floats hold four times any dt exactly, and multistep solvers take so many."""
_SHORT = 0.04
"""A short last step, as a share of the others. A whole step's noise is then five times too large."""
_LOOKS = (2, 48, 192)
"""The paths of each look. The first ends the matter if they are the same, and the second if nothing is suspect."""
_SUSPECT, _SURE = 2.5, 6.2
"""In standard errors of a sign test. By Hoeffding's bound, one of 100 such tests passes the second 1 time in 10⁶."""
_SAME = 1e-4
"""Two steps from one state that differ by less than this share of their size differ by rounding."""
_ALIKE = 0.02
"""The same for two steps from states that lie a few steps apart, once each is standardised."""

Steps = Callable[[int, int], Array]
"""Takes a seed and a number of paths. Gives some steps of each, shaped (paths, steps, d)."""


class _Gap(NamedTuple):
    """How the steps of two calls differ, where that is surest."""

    size: float
    """The ratio of their root mean squares."""
    shift: float
    """The difference of their means, in units of the tidy step's size."""


def _gap(inquiry: Inquiry, untidy: Steps, tidy: Steps, slack: float) -> _Gap | None:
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
            return _Gap(sizes[worst], shifts[worst])
        if not signs.any() or (count > _LOOKS[0] and scores.max() < _SUSPECT):
            break
    return None


@dataclass(frozen=True)
class _Call:
    """A call of a few steps, which is tidy unless it says otherwise."""

    inquiry: Inquiry
    equation: AnyEquation
    x0: State
    h: float
    steps: int = _STEPS
    untidy: Untidy | None = None
    t0: float | None = None

    @classmethod
    def of(cls, inquiry: Inquiry) -> "_Call":
        """Its step is a number that someone might type, and whose small multiples floats divide exactly."""
        equation, x0, h = inquiry.start
        typed = (float(f"{digit}e{math.floor(math.log10(h))}") for digit in (9, 8, 7, 6, 5, 4, 3, 2, 1))
        exact = [dt for dt in typed if dt <= h and (_STEPS * dt + dt) / dt == _STEPS + 1]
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

    def beside(self, tidy: "_Call", steps: slice = np.s_[:]) -> _Gap | None:
        """Where both should take these steps from the same states."""

        def moves(call: _Call) -> Steps:
            return lambda seed, count: np.diff(call.paths(seed, count), axis=1)[:, steps]

        return _gap(self.inquiry, moves(self), moves(tidy), tidy.slack(_SAME))

    def is_same(self, tidy: "_Call", steps: slice = np.s_[:]) -> bool:
        """Stricter, where a seed repeats a run: the very same steps, and not only the same law."""
        if not self.inquiry.can.repeats:
            return not self.beside(tidy, steps)
        own, other = (np.diff(call.paths(0, 2), axis=1)[:, steps] for call in (self, tidy))
        return bool(np.abs(own - other).max() <= tidy.slack(_SAME) * np.abs(other).max())

    def short_step(self) -> _Gap | None:
        """Its last step, which should be short, beside the last of a run whose steps are all as short."""
        short = replace(self, h=_SHORT * self.h, untidy=None)

        def last(call: _Call) -> Steps:
            t = self.inquiry.solver.t0 + np.append(
                call.h * np.arange(_STEPS), call.h * (_STEPS - 1) + short.h
            )

            def standardised(seed: int, count: int) -> Array:
                recorded = Recorded(self.equation, call.paths(seed, count)[:, -2:], t[-2:])
                local = Local(recorded, next(recorded.lots()))
                # Near an end, or in a state with no noise, a step depends too much on where it starts.
                return np.where(local.usable & (local.move > local.scale / 2), residuals(local), 0).T[:, None]

            return standardised

        return _gap(self.inquiry, last(self), last(short), short.slack(_ALIKE))


def _refusable(check: Check[Inquiry]) -> Check[Inquiry]:
    """Run it only while nothing has failed, and take an exception as a refusal of its call."""

    @wraps(check)
    def guarded(inquiry: Inquiry, found: Findings) -> Iterator[object]:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            yield from list(check(inquiry, found)) if inquiry.can.varies and not found.failed else ()

    return guarded


def _chooses_steps(inquiry: Inquiry) -> bool:
    """Whether it takes T and dt, and works out the number of steps."""
    return not {"t", "steps", "dW"} & set(inquiry.solver.names)


@ORIGIN.add()
@_refusable
def _later_start(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """With f and g shifted to suit, a run that starts later is the same run."""
    solver = inquiry.solver
    if solver.t0 or not solver.takes_start:  # the other checks have started later, or it cannot be asked to
        return
    later = 2.0 ** round(math.log2(inquiry.setting.problems[0].length))
    tidy = _Call(inquiry, *inquiry.start)  # its step is a power of two, so the later times are exact
    if not inquiry.setting.given:
        timed = replace(tidy, equation=inquiry.setting.timed().equation)
        with suppress(Exception):  # it may not take time
            tidy = tidy if solver.own_formula(timed.equation, timed.x0, timed.h) else timed
    is_own = solver.own_formula(tidy.equation, tidy.x0, tidy.h) is not None
    if is_own:
        later /= 4  # its formulas may hold only up to T
    call = replace(tidy, untidy=Untidy(later=later))

    seen = None
    if (taken := call.taken()) != _STEPS:
        seen = Fact("calls.other_count", taken=taken, steps=_STEPS)
    elif is_own:
        yield Untested("calls.own_time")
        seen = _ignores_time(call, tidy, later)
    elif gap := call.beside(tidy):
        # Steps of T/n are longer by the factor T/(T − t0), and their noise by the root of that.
        longer = 1 + later / (_STEPS * tidy.h)
        cause = None
        if call.is_same(replace(tidy, h=longer * tidy.h)):
            cause = Fact("causes.fits", cause=Fact("causes.last_time_for_length"))
        elif tidy.equation.timed and call.is_same(
            replace(call, t0=-later)
        ):  # its clock shows 0, and f and g are shifted
            cause = Fact("causes.fits", cause=Fact("causes.time_from_0"))
        seen = Fact("calls.gap", size=gap.size, shift=gap.shift, cause=cause)
    if seen and {"t0", "t_span"} & set(solver.names):
        run = Fact("calls.later", t0=later, T=later + _STEPS * tidy.h, steps=_STEPS)
        yield Finding(solver.name, Fact("calls.later_claim"), "fail", run, seen)
    elif seen:
        yield Assumes("calls.from_0", t0=later, T=later + _STEPS * tidy.h, points=_STEPS + 1)


def _ignores_time(call: _Call, tidy: _Call, later: float) -> Fact | None:
    """For code with its own formulas in t: the very same steps, though f or g is another at the later time."""
    x0 = np.ravel(call.x0)
    change = max(
        float(np.abs(field(x0, later) - field(x0, 0.0)).max()) * call.h**power
        for field, power in zip(fields_of(call.equation), (1, 0.5), strict=True)
    )
    own, other = (each.paths(0, 2) for each in (call, tidy))
    rounding = call.inquiry.can.unit + rounding_at(own, x0).max()
    if np.array_equal(own, other) and change > 100 * rounding:
        return Fact("calls.ignores_time", cause=Fact("causes.time_from_0"))
    return None


@CALLS.add()
@_refusable
def _uneven_grid(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """A grid whose last step is short. Code that is also told dt has been told that it is even."""
    if "t" in inquiry.solver.names and "dt" not in inquiry.solver.names:
        tidy = _Call.of(inquiry)
        call = replace(tidy, untidy=Untidy(last=_SHORT))
        if call.taken() != _STEPS or call.beside(tidy, np.s_[:-1]) or call.short_step():
            t = inquiry.solver.first + tidy.h * np.array([*range(_STEPS), _STEPS - 1 + _SHORT])
            yield Assumes("calls.even", t=t)


@CALLS.add()
@_refusable
def _remainder(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """A T that dt does not divide. It may cut its last step short, or shorten them all."""
    if not _chooses_steps(inquiry) or inquiry.solver.spares:
        return
    tidy = _Call.of(inquiry)
    length = float(f"{(_STEPS - 1 + _SHORT) * tidy.h:.12g}")
    call = replace(tidy, untidy=Untidy(length=length))
    taken, T = call.taken(), inquiry.solver.first + length
    times = inquiry.solver.told_times
    says_cut = times is not None and times.size > 1 and np.diff(times.ravel())[-1] < tidy.h / 2
    if taken == _STEPS and call.is_same(tidy, np.s_[:-1]):
        if not (gap := call.short_step()):
            return
        if says_cut or not call.is_same(tidy):  # it does not just run on past T
            run = Fact("calls.cut", T=T, dt=tidy.h, last=_SHORT * tidy.h)
            cause = None
            if abs(gap.size * math.sqrt(_SHORT) - 1) < 0.1:
                cause = Fact("causes.fits", cause=Fact("causes.whole_noise"))
            seen = Fact("calls.gap", size=gap.size, shift=gap.shift, cause=cause)
            yield Finding(inquiry.solver.name, Fact("calls.cut_claim"), "fail", run, seen)
            return
    elif _spreads(call, length):
        if not inquiry.can.repeats:  # steps of dt would look the same
            yield Untested("calls.remainder")
        return
    yield Assumes("calls.divides", T=T, dt=tidy.h)


def _spreads(call: _Call, length: float) -> bool:
    """Whether it takes equal steps that end at T."""
    taken = call.taken()
    with suppress(Exception):  # it may count these steps otherwise
        return call.is_same(replace(call, h=length / taken, steps=taken, untidy=None))
    return False


@CALLS.add()
@_refusable
def _inexact_ratio(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Round numbers whose ratio floats miss, as they give 0.3/0.1 = 2.9999999999999996."""
    if not _chooses_steps(inquiry) or inquiry.solver.t0:
        return
    tidy = _Call.of(inquiry)
    for steps, T, dt in _inexact(math.floor(math.log10(tidy.h)) + 1):
        call = replace(tidy, h=dt, steps=steps, untidy=Untidy(length=T))
        x = call.paths(0, 2)
        taken = x.shape[1] - 1 + inquiry.solver.spares
        # A last step that is cut to next to nothing does no harm.
        moves = np.abs(np.diff(x, axis=1))
        is_cut = taken == steps + 1 and moves[:, -1].max() <= _SAME * moves.max()
        if taken != steps and not is_cut and not (inquiry.can.repeats and _spreads(call, T)):
            yield Assumes("calls.exact", T=T, dt=dt, taken=taken, steps=steps)
            return


def _inexact(exponent: int) -> list[tuple[int, float, float]]:
    """(steps, T, dt), with dt of this power of ten: one for each usual way to count the steps, where it miscounts."""
    calls = [
        (steps, float(f"{steps * digit}e{exponent}"), float(f"{digit}e{exponent}"))
        for digit in (1, 2, 3)
        for steps in range(_STEPS, 60)
    ]
    miscounts: list[Callable[[int, float, float], bool]] = [
        lambda steps, T, dt: int(T / dt) != steps,
        lambda steps, T, dt: math.ceil(T / dt) != steps,
        lambda steps, T, dt: math.ceil((T + dt) / dt) != steps + 1,  # np.arange(0, T + dt, dt)
        lambda steps, T, dt: max(accumulate([dt] * steps)) < T,  # while t < T: t += dt
    ]
    return [call for wrong in miscounts for call in [each for each in calls if wrong(*each)][:1]]


@CALLS.add()
@_refusable
def _whole_start(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """An x0 that is typed as 1 and not 1.0, from which NumPy makes arrays of integers."""
    equation, x0 = inquiry.equation, np.array(inquiry.x0)
    for whole in (np.round(x0), np.ceil(x0), np.floor(x0)):
        inside = equation.chart.contains(whole) if isinstance(equation, Equation) else True
        moves = [field(whole.ravel(), equation.span[0]) for field in fields_of(equation)]
        if inside and all(np.isfinite(part).all() for part in moves) and any(part.any() for part in moves):
            tidy = replace(_Call.of(inquiry), x0=tuple(whole.tolist()) if whole.ndim else float(whole))
            if replace(tidy, untidy=Untidy(whole_x0=True)).beside(tidy):
                yield Assumes("calls.floats", x0=whole.astype(int).tolist())
            return
