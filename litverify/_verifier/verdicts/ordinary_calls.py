"""The calls that people make and the other checks do not: a later start, an uneven grid, a T that dt does not divide.

Each is set beside a tidy call that has the same steps and the same seed. So no reference is needed, and the scheme's
own error cancels. A call that its parameters invite, and that it gets wrong, fails it. Where it may merely take
something for granted, that is said. If it raises an exception it has refused the call, and assumes nothing.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, positive, real, reals, shown
from litverify._solver.equation.equation import Equation
from litverify._systems.system import fields_of
from litverify._verifier.findings import Assumes, Fact, Finding, Findings, Untested
from litverify._verifier.replay.solver_calls import Solver, Untidy, rounding_at
from litverify._verifier.terms.points import State
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.paired_calls import SAME, STEPS, Call
from litverify._verifier.verdicts.spine import Checklist

ORIGIN = Checklist[Inquiry]()
"""The one that a whole-path scheme gets too."""
CALLS = Checklist[Inquiry]()
GIVEN = Checklist[Inquiry]()

_SHORT = 0.04
"""A short last step, as a share of the others. A whole step's noise is then five times too large."""
_MOST_STEPS, _MOST_TIMES = 1000, 64
"""Of the caller's own call. It is made for up to 192 paths, and the steps of a grid are judged all at once."""
_SHARE_DIGITS = 9
"""Steps whose lengths agree to so many digits are equal, but for the rounding of their times."""
_WHOLE = 1e-9
"""dt divides T if their ratio is this near a whole number."""

Typed = dict[str, Any]
"""A call as someone would type it: {"t": […]}, {"T": …, "dt": …}, {"t0": …} or a whole {"x0": …}."""


class Broken(NamedTuple):
    """A call that it gets wrong."""

    call: Typed


def kinds_for(solver: Solver) -> list[set[str]]:
    """The arguments of each kind of call that its parameters invite."""
    names, kinds = set(solver.names), [{"x0"}]
    if solver.takes_start and not solver.t0:  # else the other checks have started later
        kinds.append({"t0"})
    if "t" in names and "dt" not in names:  # code that is also told dt has been told that the grid is even
        kinds.append({"t"})
    if not {"t", "steps", "dW"} & names:
        kinds.append({"T", "dt"})
    return kinds


def checked_call(call: Any, solver: Solver, x0: State) -> Typed:
    """The caller's `call`, if it is one that the solver invites."""
    kinds = kinds_for(solver)
    if not isinstance(call, dict) or set(call) not in kinds:
        ways = "; ".join(" and ".join(sorted(kind)) for kind in kinds)
        raise InputError(
            f"call={shown(call)} must be a dict that holds one of these for {solver.name}: {ways}."
        )
    if "t" in call:
        t = reals("t", call["t"])
        if (
            t.ndim != 1
            or not 2 <= t.size <= _MOST_TIMES
            or t[0] != solver.first
            or not (np.diff(t) > 0).all()
        ):
            raise InputError(
                f"t={shown(call['t'])} must be up to {_MOST_TIMES} times that rise from {solver.first:.15g}."
            )
    elif "x0" in call:
        if np.asarray(call["x0"]).dtype.kind != "i" or np.shape(call["x0"]) != np.shape(x0):
            raise InputError(
                f"In call, x0={shown(call['x0'])} must be a start in integers. Give any other as x0=."
            )
    elif "t0" in call:
        real("t0", call["t0"])
    elif not 0 < (real("T", call["T"]) - solver.first) / positive("dt", call["dt"]) <= _MOST_STEPS:
        raise InputError(f"call={shown(call)} must take from 1 to {_MOST_STEPS:,} steps.")
    return call


def outcome(inquiry: Inquiry, call: Typed) -> Findings | None:
    """What is wrong with this call, if anything. None if the code refuses it."""
    tidy = Call.of(inquiry)
    try:
        with warnings.catch_warnings(action="ignore"):
            if "t" in call:
                found = Findings(_on_times(tidy, np.array(call["t"], float)))
            elif "dt" in call:
                found = Findings(_on_length(tidy, call["T"], call["dt"]))
            elif "t0" in call:
                found = Findings(_from_later(inquiry, call["t0"]))
            else:
                found = Findings(_from_whole(tidy, np.array(call["x0"])))
    except Exception:
        return None
    return found + [Broken(call)] * bool(found.failed or found.first(Assumes))


def _first_wrong(inquiry: Inquiry, found: Findings, calls: list[Typed]) -> Iterator[object]:
    """Make those of the calls that it invites, while nothing has failed, and until one goes wrong."""
    for call in calls if inquiry.can.varies and not found.failed else ():
        if set(call) in kinds_for(inquiry.solver) and (own := outcome(inquiry, call)):
            yield from own
            if own.first(Broken):
                return


@ORIGIN.add()
def _later_start(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """A power of two, so that the later times are exact."""
    later = 2.0 ** round(math.log2(inquiry.setting.problems[0].length))
    if inquiry.setting.given and inquiry.solver.own_formula(*inquiry.start):
        later /= 4  # its formulas may hold only up to T
    return _first_wrong(inquiry, found, [{"t0": later}])


@CALLS.add()
def _uneven_grid(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """A grid whose last step is short."""
    t = inquiry.solver.first + Call.of(inquiry).h * np.array([*range(STEPS), STEPS - 1 + _SHORT])
    return _first_wrong(inquiry, found, [{"t": [float(f"{each:.15g}") for each in t]}])


@CALLS.add()
def _remainder(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """A T that dt does not divide."""
    dt = Call.of(inquiry).h
    T = inquiry.solver.first + float(f"{(STEPS - 1 + _SHORT) * dt:.12g}")
    return _first_wrong(inquiry, found, [{"T": T, "dt": dt}])


@CALLS.add()
def _inexact_ratio(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Round numbers whose ratio floats miss, as they give 0.3/0.1 = 2.9999999999999996."""
    calls = inexact(math.floor(math.log10(Call.of(inquiry).h)) + 1)
    return _first_wrong(inquiry, found, [] if inquiry.solver.t0 else calls)


@CALLS.add()
def _whole_start(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """An x0 that is typed as 1 and not 1.0, from which NumPy makes arrays of integers."""
    equation, x0, calls = inquiry.equation, np.array(inquiry.x0), []
    for whole in (np.round(x0), np.ceil(x0), np.floor(x0)):
        inside = equation.chart.contains(whole) if isinstance(equation, Equation) else True
        moves = [field(whole.ravel(), equation.span[0]) for field in fields_of(equation)]
        if inside and all(np.isfinite(part).all() for part in moves) and any(part.any() for part in moves):
            calls.append({"x0": whole.astype(int).tolist()})
    return _first_wrong(inquiry, found, calls[:1])


@GIVEN.add()
def _given_call(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """The caller's own. Here an assumption is a failure."""
    if inquiry.call is None or found.failed:
        return
    name, claim = inquiry.solver.name, Fact("calls.given_claim", call=inquiry.call)
    own = outcome(inquiry, inquiry.call) if inquiry.can.varies else None
    if own is None:
        yield Finding(name, claim, "inconclusive", Fact("calls.refused"))
    elif assumed := own.first(Assumes):
        yield Finding(name, claim, "fail", assumed)
    else:
        yield from own if own.failed else [*own, Finding(name, claim, "pass", Fact("calls.given_right"))]


def _from_later(inquiry: Inquiry, later: float) -> Iterator[object]:
    """With f and g shifted to suit, a run that starts at another time is the same run."""
    solver = inquiry.solver
    tidy = Call(inquiry, *inquiry.start)  # its step is a power of two, so its times are exact
    if not inquiry.setting.given:
        timed = replace(tidy, equation=inquiry.setting.timed().equation)
        with suppress(Exception):  # it may not take time
            tidy = tidy if solver.own_formula(timed.equation, timed.x0, timed.h) else timed
    call = replace(tidy, untidy=Untidy(later=later))

    seen = None
    if (taken := call.taken()) != STEPS:
        seen = Fact("calls.other_count", taken=taken, steps=STEPS)
    elif solver.own_formula(tidy.equation, tidy.x0, tidy.h):
        yield Untested("calls.own_time")
        seen = _ignores_time(call, tidy, later)
    elif gap := call.beside(tidy):
        # Steps of T/n are longer by the factor T/(T − t0), and their noise by the root of that.
        longer = 1 + later / (STEPS * tidy.h)
        cause = None
        if longer > 0 and call.is_same(replace(tidy, h=longer * tidy.h)):
            cause = Fact("causes.fits", cause=Fact("causes.last_time_for_length"))
        elif tidy.equation.timed and call.is_same(replace(call, t0=-later)):  # f and g alone are shifted
            cause = Fact("causes.fits", cause=Fact("causes.time_from_0"))
        seen = Fact("calls.gap", size=gap.size, shift=gap.shift, cause=cause)
    if seen and {"t0", "t_span"} & set(solver.names):
        run = Fact("calls.later", t0=later, T=later + STEPS * tidy.h, steps=STEPS)
        yield Finding(solver.name, Fact("calls.later_claim"), "fail", run, seen)
    elif seen:
        yield Assumes("calls.from_0", t0=later, T=later + STEPS * tidy.h, points=STEPS + 1)


def _ignores_time(call: Call, tidy: Call, later: float) -> Fact | None:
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


def _on_times(tidy: Call, t: Array) -> Iterator[object]:
    """Each step should be like that of an even grid with steps of its length."""
    h = float(np.diff(t).max())
    shares = tuple((np.diff(t) / h).round(_SHARE_DIGITS).tolist())
    call = replace(tidy, h=h, steps=len(shares), untidy=Untidy(shares=shares))
    if call.taken() != call.steps or any(call.beside_even(shares, share) for share in sorted(set(shares))):
        yield Assumes("calls.even", t=t)


def _on_length(tidy: Call, T: float, dt: float) -> Iterator[object]:
    """If dt does not divide the time, it may cut its last step short, or shorten them all."""
    inquiry, solver = tidy.inquiry, tidy.inquiry.solver
    length = T - solver.first
    steps = math.ceil(length / dt - _WHOLE)
    last = length / dt - (steps - 1)
    tidy = replace(tidy, h=dt, steps=steps)
    call = replace(tidy, untidy=Untidy(length=length))
    if last > 1 - _WHOLE:
        yield from _miscounts(call, T, length)
        return
    if solver.spares:
        return
    taken, times = call.taken(), solver.told_times
    says_cut = times is not None and times.size > 1 and np.diff(times.ravel())[-1] < dt * (1 + last) / 2
    if taken == steps and (steps == 1 or call.is_same(tidy, np.s_[:-1])):
        if not (gap := call.beside_even((1,) * (steps - 1) + (last,), last)):
            return
        if says_cut or not call.is_same(tidy):  # it does not just run on past T
            run = Fact("calls.cut", T=T, dt=dt, last=last * dt)
            cause = None
            if abs(gap.size * math.sqrt(last) - 1) < 0.1:
                cause = Fact("causes.fits", cause=Fact("causes.whole_noise"))
            seen = Fact("calls.gap", size=gap.size, shift=gap.shift, cause=cause)
            yield Finding(solver.name, Fact("calls.cut_claim"), "fail", run, seen)
            return
    elif _spreads(call, length):
        if not inquiry.can.repeats:  # steps of dt would look the same
            yield Untested("calls.remainder")
        return
    yield Assumes("calls.divides", T=T, dt=dt)


def _miscounts(call: Call, T: float, length: float) -> Iterator[object]:
    """Where dt divides the time, though perhaps not in floats."""
    x = call.paths(0, 2)
    taken = x.shape[1] - 1 + call.inquiry.solver.spares
    # A last step that is cut to next to nothing does no harm.
    moves = np.abs(np.diff(x, axis=1))
    is_cut = taken == call.steps + 1 and moves[:, -1].max() <= SAME * moves.max()
    if taken != call.steps and not is_cut and not (call.inquiry.can.repeats and _spreads(call, length)):
        yield Assumes("calls.exact", T=T, dt=call.h, taken=taken, steps=call.steps)


def _spreads(call: Call, length: float) -> bool:
    """Whether it takes equal steps that end at T."""
    taken = call.taken()
    with suppress(Exception):  # it may count these steps otherwise
        return call.is_same(replace(call, h=length / taken, steps=taken, untidy=None))
    return False


def inexact(exponent: int) -> list[Typed]:
    """With dt of this power of ten: a call for each usual way to count the steps, where it miscounts."""
    calls = [
        (steps, float(f"{steps * digit}e{exponent}"), float(f"{digit}e{exponent}"))
        for digit in (1, 2, 3)
        for steps in range(STEPS, 60)
    ]
    miscounts: list[Callable[[int, float, float], bool]] = [
        lambda steps, T, dt: int(T / dt) != steps,
        lambda steps, T, dt: math.ceil(T / dt) != steps,
        lambda steps, T, dt: math.ceil((T + dt) / dt) != steps + 1,  # np.arange(0, T + dt, dt)
        lambda steps, T, dt: max(accumulate([dt] * steps)) < T,  # while t < T: t += dt
    ]
    firsts = (next((call for call in calls if wrong(*call)), None) for wrong in miscounts)
    return [{"T": T, "dt": dt} for _, T, dt in filter(None, firsts)]


def _from_whole(tidy: Call, x0: Array) -> Iterator[object]:
    tidy = replace(tidy, x0=tuple(map(float, x0)) if x0.ndim else float(x0))
    if replace(tidy, untidy=Untidy(whole_x0=True)).beside(tidy):
        yield Assumes("calls.floats", x0=x0.tolist())
