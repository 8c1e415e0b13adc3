"""`check`: what is known about an equation before it is solved."""

import html
import textwrap
from dataclasses import dataclass

from litverify._base.console import for_console
from litverify._base.heartbeat import watched
from litverify._base.inputs import positive, real
from litverify._report.contents import Verdict
from litverify._solver.core.asymptotics import bounded, probe
from litverify._solver.core.multi_indices import MAX_ORDER
from litverify._solver.ends.feller import findings
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import SDE, equation_of
from litverify._solver.methods.implicit import IMPLICIT
from litverify._solver.methods.names import ADAPTIVE, DEFAULT, applicable

_ASSUMPTIONS = {
    1: "f is smooth up to the ends",
    2: "g is smooth and not zero inside, and 1/g is not integrable at the ends",
    3: "f/g has finite limits at the ends",
}
_FATES = {
    "absorb": " It absorbs paths, as g vanishes and the drift does not point inward.",
    "reflect": " The drift sends paths back.",
    "sticky": ' The drift sends paths back, after they have spent time on it. With ends="reflect" they spend none.',
    "undeclared": ' If paths get there, say ends="absorb" or ends="reflect".',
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
    """ "fail" if no method applies, "inconclusive" if an end is undecided, and else "pass"."""
    _text: str

    @for_console
    def __repr__(self) -> str:
        return f"<Diagnosis: {self.verdict}, default={self.default!r}; print it for the reasons>"

    @for_console
    def __str__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._text)}</pre>"


@watched
def check(sde: SDE, *, T: float = 1.0, t0: float = 0.0) -> Diagnosis:
    """Which assumptions hold, whether each end is reachable, which methods apply and what is proved for them.

    `t0` and `T` matter only if f or g depends on time.
    """
    equation = equation_of(sde).over(real("t0", t0), real("t0", t0) + positive("T − t0", real("T", T) - t0))
    analysis, finite = equation.analysis, equation.chart.bounded
    breaches, has_transform = analysis.breaches(4), not analysis.obstacles
    smooth = all(breach.k > 0 for breach in analysis.inside)
    failed = {breach.assumption for breach in breaches}
    holds = {k: False if k in failed else True if finite and smooth else None for k in _ASSUMPTIONS}
    found = [f"Assumption {k} holds: {_ASSUMPTIONS[k]}." for k in holds if holds[k]] + [*map(str, breaches)]
    if not finite:
        needs = "Φ onto the whole line, and H and its derivatives bounded"
        found.insert(0, f"The paper's are for a bounded domain. Here LIT needs {needs}.")
        if not breaches:
            found.append("Both hold.")
    ends = findings(analysis) if has_transform else ()
    methods, lines = _timed_methods(equation) if equation.timed else _methods(equation)
    if equation.timed:
        found.insert(
            0, "From t = {:g} to {:g}, where the equation is least well behaved:".format(*equation.span)
        )
    chosen = None
    if methods:
        chosen = DEFAULT.name
        lines.append(f"The default is {chosen}.")
    parts = {
        "Assumptions": found,
        "Ends": (_ends(equation) if ends else []) or ["Not tested."],
        "Methods": lines,
    }
    text = [str(equation)]
    for title, items in parts.items():
        text += [
            title,
            *(textwrap.fill(i, 100, initial_indent="  ", subsequent_indent="    ") for i in items),
        ]
    lower, upper = [end.reachable for end in ends] or [None, None]
    verdict: Verdict = (
        "fail" if not methods else "inconclusive" if ends and None in (lower, upper) else "pass"
    )
    return Diagnosis(holds, (lower, upper), methods, chosen, verdict, "\n".join(text))


def _ends(equation: Equation) -> list[str]:
    pairs = zip(findings(equation.analysis), equation.fates, equation.declared, strict=True)
    return [
        f"{end.text}{_FATES.get(fate, '')}"
        if not (word and end.reachable and fate != "explodes")
        else f"{end.text.partition(':')[0]}, and is declared to {word}."
        for end, fate, word in pairs
    ]


def _timed_methods(equation: Equation) -> tuple[dict[str, float | None], list[str]]:
    if reasons := DEFAULT.breaches(equation):
        return {}, [f"None applies. {' '.join(map(str, reasons))}"]
    lines = [
        f"{ADAPTIVE[0].name} and {DEFAULT.name}: their orders, and the law on long steps, are measured, not proved."
    ]
    lines.append("With coefficients that depend on time, higher methods have order 2.")
    if any(end.reachable for end in findings(equation.analysis)):
        lines.append(
            "Near a reachable end only the law is right: a path there does not follow its Brownian path."
        )
    return dict.fromkeys(method.name for method in ADAPTIVE), lines


def _methods(equation: Equation) -> tuple[dict[str, float | None], list[str]]:
    methods, lines = dict[str, float | None](), []
    if lit := applicable(equation):
        probes = (probe(equation.analysis.precise, side, 1, lambda point: [point.g[0]]) for side in (0, 1))
        lipschitz = all(bounded(columns[0]) for _, columns in probes)
        methods |= {method.name: method.order if lipschitz else None for method in lit}
        orders = ", ".join(f"{method.order:g}" for method in lit)
        proved = "for X" if lipschitz else "for Y = Φ(X), but not for X, as g is unbounded"
        lines.append(f"{', '.join(methods)}: strong orders {orders}, proved {proved}.")
        if lit[-1].order != MAX_ORDER:
            lines.append("Higher orders need smoother f and g.")
    if reasons := DEFAULT.breaches(equation):
        return methods, [f"None applies. {reasons[-1].text}"]
    methods |= {method.name: methods.get(f"lit{method.order:g}") for method in ADAPTIVE}
    lines.append(f"{ADAPTIVE[0].name} to {ADAPTIVE[-1].name}, for any dt: {_adaptive(equation, bool(lit))}")
    if reasons := IMPLICIT.breaches(equation):
        return methods, [*lines, f"{IMPLICIT.name} does not apply. {reasons[-1].text}"]
    slope = equation.analysis.steepest
    steps = f"for dt < {1 / slope:.4g}" if slope > 1e-12 else "for any dt"
    lines.append(f"{IMPLICIT.name}, {steps}: no order is proved here. `litverify verify` measures it.")
    return methods | {IMPLICIT.name: None}, lines


def _adaptive(equation: Equation, lit: bool) -> str:
    """What is known of the adaptive methods on this equation."""
    if equation.analysis.noiseless:
        return "g is zero, so they solve the ordinary equation, and refuse only if its solution leaves the domain."
    law = "That the law is right on long steps is measured, not proved."
    if lit:
        return f"once steps are short they halve none, so the orders above are proved for them too. {law}"
    text = f"no order is proved here. `litverify verify` measures it. {law}"
    if any(breach.k <= 2 for breach in equation.analysis.inside):
        text += " A kink limits the strong order: to about ¾ where H jumps."
    if any(end.reachable for end in findings(equation.analysis)):
        text += " Near a reachable end only the law is right: a path there does not follow its Brownian path."
    if any(end.reachable is None for end in findings(equation.analysis)):
        text += " They refuse if paths come near an undecided end."
    return text
