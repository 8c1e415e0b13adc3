"""The noise that a run makes for itself, fine enough to keep the method's strong order.

I_(1,1,0) cannot be drawn exactly. From m modes on sub-steps of length δ, its errors add up along a path to
about |H''|·√T·(δ/m)^1.5 / 13, while the scheme's own error falls like h^γ. So above order 1.5 a step needs a
resolution m·h/δ that grows like (τ/h)^((γ − 1.5)/1.5), where τ is the equation's time scale, until that
error reaches round-off. Every other integral's error falls faster.
"""

import math

from litverify._base.errors import LimitError
from litverify._solver.core.coefficients import lit_words
from litverify._solver.core.iterated import Plan
from litverify._solver.core.multi_indices import first_order
from litverify._solver.core.stream import Stream
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.method import Method
from litverify._solver.runs.brownian import MAX_STEPS, Brownian, stream_of

MAX_SECONDS = 120
"""The most processor time that refining the noise may be expected to take, unless the caller passes it in."""
_FEW = 64
"""A resolution that is never refused: up to it, the cost stays within a small multiple of the steps'."""
_SHARE = 0.48
"""With this factor the noise's error stays about the size of the scheme's, where a given accuracy is cheapest."""
_ROUND_OFF = 2e-15
"""Nine machine epsilons. Rounding would hide a smaller error of the noise in Y."""
_ERROR_DIVISOR = 13
"""That in the error above. By `moments.mean_square_error` it is 13.1 for 4 modes, and rises to 15.7 for 32."""
_LARGEST_RATIO = 1e100
"""Of τ to h, so that its power cannot overflow."""
_FEWEST_MODES = 4
"""Those of a `Brownian` by default. Above order 2 there are no more, since a word with n noises has up to mⁿ terms."""
_MOST_MODES = 32
"""At order 2, where each mode adds the same few rows to a plan. Beyond these, sub-steps keep the rows few."""


def own_noise(method: Method, equation: Equation, T: float, steps: int, paths: int, seed: int) -> Brownian:
    """Noise for a prepared method, on `steps` steps over a time T."""
    order = max(map(first_order, method.words))
    if order < 2:  # ΔB and I_(1,0) are exact from two modes
        return Brownian(T, steps, paths, seed, modes=2)
    h = T / steps
    scales = method.noise_scales(equation, T)
    modes, parts = _refinement(order, h, *scales)
    most_parts = MAX_STEPS // steps
    noise = Brownian(T, steps * min(parts, most_parts), paths, seed, modes)
    seconds = _seconds(stream_of(noise).plan(method.words, steps), parts * steps * paths)
    if modes * parts > _FEW and seconds > MAX_SECONDS:
        raise LimitError(
            f"To keep order {order:g} on {steps:,} steps, each step needs {parts:,} sub-steps of noise with "
            f"{modes} modes: about {seconds / 60:,.0f} processor-minutes for {paths:,} paths. Cheaper: "
            f"{_lower_order(order, h, scales, steps * paths)}; fewer steps or paths; "
            "or, if only the law matters, "
            f"noise=Brownian(T={T:g}, steps={steps}, paths={paths}). To pay the cost, pass "
            f"noise=Brownian(T={T:g}, steps={noise.steps}, paths={paths}, modes={modes})."
        )
    return noise


def _seconds(plan: Plan, finest_steps: int) -> float:
    return plan.cost * finest_steps * 1e-9


def noise_cost(method: Method, equation: Equation, T: float, steps: int) -> float:
    """Roughly the nanoseconds of one step's noise, at order 2 or above.

    Above order 2 it is infinite if `own_noise` would refuse it for many paths.
    """
    order = max(map(first_order, method.words))
    modes, parts = _refinement(order, T / steps, *method.noise_scales(equation, T))
    if order > 2 and modes * parts > _FEW:
        return math.inf
    return Stream(T, steps * parts, 1, 0, modes).plan(method.words, steps).cost * parts


def _refinement(order: float, h: float, time_scale: float, curvature: float) -> tuple[int, int]:
    """The modes m, and the sub-steps h/δ to a step. `curvature` is |H''|. Seeded paths depend on both results."""
    # The resolution r = m·h/δ that keeps the order is a share of (τ/h)^((γ − 1.5)/1.5).
    for_order = _SHARE * min(time_scale / h, _LARGEST_RATIO) ** ((order - 1.5) / 1.5)
    # The error in a unit of time, curvature·(h/r)^1.5/13, is down to round-off at this one.
    for_round_off = h * (curvature / _ERROR_DIVISOR / _ROUND_OFF) ** (2 / 3)
    resolution = min(for_order, for_round_off)
    if order > 2:
        return _FEWEST_MODES, max(1, math.ceil(resolution / _FEWEST_MODES))
    parts = max(1, math.ceil(resolution / _MOST_MODES))
    pairs = math.ceil(resolution / parts / 2)  # Box–Muller draws normals two at a time
    return max(_FEWEST_MODES, 2 * pairs), parts


def _lower_order(order: float, h: float, scales: tuple[float, float], path_steps: int) -> str:
    """Advice that names the highest lower order whose noise is affordable."""
    while order > 2:
        order -= 0.5
        modes, parts = _refinement(order, h, *scales)
        # Two finest steps to one step, so that the plan includes Chen's lemma.
        plan = Stream(T=2 * h, steps=2, paths=1, seed=0, modes=modes).plan(lit_words(order), grid=1)
        if _seconds(plan, parts * path_steps) <= MAX_SECONDS:
            return f"method='lit{order:g}' or 'lit1.5'"
    return "method='lit1.5', whose noise is exact"
