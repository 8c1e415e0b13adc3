"""`check`: what is known about an equation before it is solved."""

import textwrap
from dataclasses import dataclass

from litverify._convergence.figures import equation
from litverify._equation.asymptotics import bounded, probe
from litverify._equation.sde import SDE, check_sde
from litverify._noise.multi_indices import MAX_ORDER
from litverify._report.contents import Verdict
from litverify._schemes import implicit
from litverify._schemes.methods import applicable, choose, obstacles

_ASSUMPTIONS = {
    1: "f is smooth up to the ends",
    2: "g is smooth and not zero inside, and 1/g is not integrable at the ends",
    3: "f/g has finite limits at the ends",
}


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """It prints with the reason for each finding."""

    assumptions: dict[int, bool | None]
    """Whether each of the paper's holds, with the smoothness of lit2. None where it does not apply."""
    reachable: tuple[bool | None, bool | None]
    """Whether paths can reach the lower and the upper end in finite time. None if that was not decided."""
    methods: dict[str, float | None]
    """Those that apply and keep the domain, each with the strong order proved for X, or None."""
    default: str | None
    """What `solve` chooses; None if it refuses."""
    verdict: Verdict
    """ "pass" if some method applies, "inconclusive" if that hangs on an undecided end, and else "fail"."""
    _text: str

    def __repr__(self) -> str:
        return self._text


def check(sde: SDE) -> Diagnosis:
    """Which assumptions hold, whether each end is reachable, which methods apply and what is proved for them."""
    analysis, finite = check_sde(sde)._analysis, sde._chart.bounded
    breaches, has_transform = analysis.breaches(4), all(breach.k > 0 for breach in analysis.inside)
    failed = {breach.assumption for breach in breaches}
    holds = {k: False if k in failed else True if finite and has_transform else None for k in _ASSUMPTIONS}
    found = [f"Assumption {k} holds: {_ASSUMPTIONS[k]}." for k in holds if holds[k]] + [*map(str, breaches)]
    if not finite:
        needs = "Φ onto the whole line, and H and its derivatives bounded"
        found.insert(0, f"The paper's are for a bounded domain. Here LIT needs {needs}.")
        found += ["Both hold."] * (not breaches)
    ends = analysis.ends if has_transform else ()
    methods, lines = _methods(sde)
    default = choose(None, sde).name if implicit.NAME in methods or "lit2" in methods else None
    lines += [f"The default is {default}."] if default else []
    parts = {"Assumptions": found, "Ends": [end.text for end in ends] or ["Not tested."], "Methods": lines}
    text = [equation(sde)]
    for title, items in parts.items():
        text += [
            title,
            *(textwrap.fill(i, 100, initial_indent="  ", subsequent_indent="    ") for i in items),
        ]
    lower, upper = [end.reachable for end in ends] or [None, None]
    verdict: Verdict = "inconclusive" if ends and None in (lower, upper) and not (lower or upper) else "fail"
    return Diagnosis(holds, (lower, upper), methods, default, "pass" if methods else verdict, "\n".join(text))


def _methods(sde: SDE) -> tuple[dict[str, float | None], list[str]]:
    methods, lines = dict[str, float | None](), []
    if lit := applicable(sde):
        probes = (probe(sde._analysis.precise, side, 1, lambda point: [point.g[0]]) for side in (0, 1))
        lipschitz = all(bounded(columns[0]) for _, columns in probes)
        methods |= {method.name: method.order if lipschitz else None for method in lit}
        orders = ", ".join(f"{method.order:g}" for method in lit)
        proved = "for X" if lipschitz else "for Y = Φ(X), but not for X, as g is unbounded"
        lines.append(f"{', '.join(methods)}: strong orders {orders}, proved {proved}.")
        lines += ["Higher orders need smoother f and g."] * (lit[-1].order != MAX_ORDER)
    if reasons := obstacles(sde):
        head = f"{implicit.NAME} does not apply." if lit else "None applies."
        return methods, [*lines, f"{head} {reasons[-1].text}"]
    slope = sde._analysis.steepest
    steps = f"for dt < {1 / slope:.4g}" if slope > 1e-12 else "for any dt"
    lines.append(f"{implicit.NAME}, {steps}: no order is proved here. `litverify verify` measures it.")
    return methods | {implicit.NAME: None}, lines
