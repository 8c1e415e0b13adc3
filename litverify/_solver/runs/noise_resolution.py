"""The noise that a run makes for itself, fine enough to keep the method's strong order.

I_(1,1,0) cannot be drawn exactly. From m modes on sub-steps of length δ, its errors add up along a path to
about |H''|·√T·(δ/m)^1.5 / 13, while the scheme's own error falls like h^γ. So above order 1.5 a step needs a
resolution m·h/δ that grows like (τ/h)^((γ − 1.5)/1.5), where τ is the equation's time scale, until that
error reaches round-off. Every other integral's error falls faster.
"""

import math

from litverify._base.errors import LimitError
from litverify._solver.core.multi_indices import first_order
from litverify._solver.core.stream import Stream
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.lit import lit_words
from litverify._solver.methods.method import Method
from litverify._solver.runs.brownian import MAX_STEPS, Brownian, stream_of

MAX_SECONDS = 120
"""The most processor time that refining the noise may be expected to take, unless the caller passes it in."""
_FEW = 64
"""A resolution that is never refused: up to it, the cost stays within a small multiple of the steps'."""
_SHARE = 0.48
"""With this factor the noise's error stays about the size of the scheme's, where a given accuracy is cheapest."""
_ROUND_OFF = 2e-15


def own_noise(method: Method, equation: Equation, T: float, steps: int, paths: int, seed: int) -> Brownian:
    """Noise for a prepared method, on `steps` steps over a time T."""
    order = max(map(first_order, method.words))
    if order < 2:
        return Brownian(T, steps, paths, seed, modes=2)
    scales = method.noise_scales(equation, T)
    modes, parts = _refinement(order, T / steps, *scales)
    noise = Brownian(T, min(steps * parts, MAX_STEPS // steps * steps), paths, seed, modes)
    seconds = stream_of(noise).plan(method.words, steps).cost * parts * steps * paths * 1e-9
    if modes * parts > _FEW and seconds > MAX_SECONDS:
        raise LimitError(
            f"To keep order {order:g} on {steps:,} steps, each step needs {parts:,} sub-steps of noise with "
            f"{modes} modes: about {seconds / 60:,.0f} processor-minutes for {paths:,} paths. Cheaper: "
            f"{_lower_order(order, T / steps, scales, steps * paths)}; fewer steps or paths; "
            "or, if only the law matters, "
            f"noise=Brownian(T={T:g}, steps={steps}, paths={paths}). To pay the cost, pass "
            f"noise=Brownian(T={T:g}, steps={noise.steps}, paths={paths}, modes={modes})."
        )
    return noise


def _refinement(order: float, h: float, scale: float, curvature: float) -> tuple[int, int]:
    """The modes, and the sub-steps to a step."""
    needed = _SHARE * min(scale / h, 1e100) ** ((order - 1.5) / 1.5)
    resolution = min(needed, h * (curvature / 13 / _ROUND_OFF) ** (2 / 3))
    if order == 2:  # I_(1,1,0) costs the same for each mode; higher words cost more for each one added
        parts = max(1, math.ceil(resolution / 32))
        return max(4, 2 * math.ceil(resolution / parts / 2)), parts
    return 4, max(1, math.ceil(resolution / 4))


def _lower_order(order: float, h: float, scales: tuple[float, float], work: int) -> str:
    while order > 2:
        order -= 0.5
        modes, parts = _refinement(order, h, *scales)
        cost = Stream(2 * h, 2, 1, 0, modes).plan(lit_words(order), 1).cost
        if cost * parts * work * 1e-9 <= MAX_SECONDS:
            return f"method='lit{order:g}' or 'lit1.5'"
    return "method='lit1.5', whose noise is exact"
