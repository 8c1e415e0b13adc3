"""`verify_paths`: a verdict on paths from any program."""

import math

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._report.contents import Section, run_record
from litverify._solver.core.multi_indices import check_order
from litverify._solver.equation.sde import SDE
from litverify._systems.system import System, any_equation
from litverify._verifier.findings import Aside, Fact, Findings, Note, Untested
from litverify._verifier.paths.examination import Examination
from litverify._verifier.paths.figures import figures
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FALSE_ALARM
from litverify._verifier.verdicts.assembler import assembled
from litverify._verifier.verdicts.result import Verification, unmeasured
from litverify._verifier.wording import say


@watched
def verify_paths(
    x: ArrayLike, sde: SDE | System, t: ArrayLike, dW: ArrayLike | None = None, order: float | None = None
) -> Verification:
    """Test that paths solve the equation: that each step has its drift and its noise, to within a scheme's bias.

    x is shaped (paths, len(t)), or (paths, len(t), d) for a `System`, and holds every step that the scheme took. The
    times t may be uneven. With the increments dW, shaped (paths, len(t) − 1) or (…, m), a strong `order` of ½ or 1 is
    tested too. Right paths fail with a probability of about 1e-6 at most.
    """
    if order is not None and dW is None:
        raise InputError(
            f"order={order!r} needs dW, the increments that made the paths: paths alone show no strong order."
        )
    if dW is not None:
        order = check_order(0.5 if order is None else order)
    with np.errstate(all="ignore"):
        recorded = Recorded.checked(x, any_equation(sde), t, dW)
        examined = Examination(recorded, order)
        found = Findings() if order else Findings([Untested("paths.order")])
        found += [*examined.findings, *examined.blind_spots(), *examined.left_out, section_of(examined)]
        found += [*examined.asides, Aside("paths.false_alarm", rate=FALSE_ALARM)]
        if examined.other_root:
            found += [Note("paths.other_root")]
        wrong_terms = examined.wrong_terms
    claimed = Fact("paths.claimed_order", order=order) if order else None
    title = Fact("paths.title", paths=recorded.paths, steps=recorded.steps, order=claimed)
    call = f"litverify.verify_paths(x, {sde!r}, t{f', dW=dW, order={order:g}' if order else ''})"
    return unmeasured(*assembled(title, found, run_record(call, None)), order or math.nan, wrong_terms)


def section_of(examination: Examination) -> Section:
    """The report's plots of some paths. Floating-point warnings must be off."""
    recorded, sample = examination.recorded, examination.sample
    equation, span = recorded.equation, (recorded.t[0], recorded.t[-1])
    about = Fact("paths.about", equation=str(equation), paths=recorded.paths, steps=recorded.steps, span=span)
    plots = list(figures(examination.moments, sample)) if sample.usable.any() else []
    return Section(equation.name, [say(fact) for fact in (about, *examination.asides)], plots)
