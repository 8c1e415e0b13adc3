"""The usual slips behind a pattern of wrong terms."""

from collections.abc import Iterator

from litverify._verifier.terms.expansion import Expansion
from litverify._verifier.terms.points import Point

OWN_NOISE = "Give its loop to litverify.verify_solver, which reads the noise that a solver draws."
_MIX_UPS = {
    1: "This looks like an Itô/Stratonovich mix-up: the drift is off by +gg'/2, as when a Stratonovich scheme"
    " gets the Itô drift. Subtract gg'/2 from f, or pass calculus='stratonovich'.",
    -1: "This looks like an Itô/Stratonovich mix-up: the drift is off by −gg'/2, as when an Itô scheme gets"
    " the Stratonovich drift, or the drift is converted twice.",
}
_AREAS = {
    0.0: "It lacks the Lévy area (I_(i,j) − I_(j,i))/2, so it has order ½ unless the noise commutes.",
    -1.0: "Its Lévy area is negated, as when I_(j,i) stands for I_(i,j). The first index is the inner integral's.",
}


def causes(expansion: Expansion) -> Iterator[str]:
    """A sentence for each that fits."""
    faults, steps = expansion.faults, expansion.steps
    if not faults:
        return
    if sign := _mixed_up(expansion):
        yield _MIX_UPS[sign]
    if (share := _area_share(expansion)) is not None:
        yield _AREAS.get(round(share, 3), f"Its Lévy area is {share:.4g} times the right one.")
    if any(
        f.word and len(f.word) == f.level == 1 and f.expected < 0 and abs(f.found / f.expected + 1) < 0.01
        for f in faults
    ):
        yield "It seems to use |g| for g, which is negative here."
    if steps.subject.equation.timed:
        yield f"That is at t = {steps.subject.probed.span[0]:.10g}; the terms hold ∂f/∂t and ∂g/∂t."
        if any(0 in (fault.word or ()) or fault.level < 3 for fault in faults):
            yield "Check the time at which each coefficient is taken."
    if steps.own_noise <= 2 * expansion.order:
        yield f"It draws random numbers of its own, which move a step by about Δt^{steps.own_noise / 2:g}. {OWN_NOISE}"


def _mixed_up(expansion: Expansion) -> int:
    """+1 if the drift is off by gg'/2, −1 if by −gg'/2, and else 0."""
    fault = next((fault for fault in expansion.faults if fault.word == (0,)), None)
    if fault is None:
        return 0
    errors, doubles = {fault.point: fault.found - fault.expected}, [word * 2 for word in fault.point.words(1)]
    if not expansion.memory:
        errors |= {probe.point: probe.errors_of(2, True)[0,][0] for probe in expansion.central}

    def fits(point: Point, sign: int) -> bool:
        slack = 0.02 * max(expansion.sizes(point).own[word] for word in doubles) + 1e-6 * abs(
            errors[fault.point]
        )
        return abs(errors[point] - sign * sum(point.exact[word] for word in doubles) / 2) <= slack

    return next((sign for sign in (1, -1) if all(fits(point, sign) for point in errors)), 0)


def _area_share(expansion: Expansion) -> float | None:
    """The share of the Lévy area's term that it has, if the rest of I_(i,j) and I_(j,i) is right."""
    mixed = {
        f.word: f for f in expansion.faults if f.word and f.level == len(set(f.word)) == 2 and all(f.word)
    }
    for (i, j), fault in mixed.items():
        if (other := mixed.get((j, i))) and other.point is fault.point and fault.expected != other.expected:
            error, opposite = fault.found - fault.expected, other.found - other.expected
            if abs(error + opposite) < 0.01 * abs(error):
                return (fault.found - other.found) / (fault.expected - other.expected)
    return None
