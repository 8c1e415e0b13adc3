"""`verify_paths`: a verdict on paths from any program."""

import math

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._report.contents import Report, run_record
from litverify._solver.core.multi_indices import check_order
from litverify._solver.equation.sde import SDE
from litverify._systems.system import System, any_equation
from litverify._verifier.paths.examination import OTHER_ROOT, Examination
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FALSE_ALARM
from litverify._verifier.verdicts.result import Verification, unmeasured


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
        found = Examination(recorded, order)
        title = f"{recorded.paths:,} paths of {recorded.steps:,} steps"
        title += f", claimed to have strong order {order:g}" if order else ""
        untested = [*([] if order else ["its order"]), *found.blind_spots(), *found.left_out]
        call = f"litverify.verify_paths(x, {sde!r}, t{f', dW=dW, order={order:g}' if order else ''})"
        summary = OTHER_ROOT if found.other_root else ""
        report = Report(title, found.checks, [found.section], run_record(call, None), untested, summary)
        facts = [*found.facts, f"Right paths fail with a probability of about {FALSE_ALARM:g} at most."]
        return unmeasured(report, facts, order or math.nan, found.wrong_terms)
