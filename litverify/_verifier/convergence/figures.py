"""Studies and paths in the form that a report stores."""

import math
from collections.abc import Sequence
from typing import Any

from litverify._report.contents import Figure, Table
from litverify._verifier.convergence.measurement import Measurement

Claims = Sequence[tuple[Measurement, float | None]]
"""Studies, each with the order that theory gives."""


def errors_figure(claims: Claims, caption: str = "") -> Figure:
    """Strong errors against the step."""
    study = claims[0][0]
    how = f"Strong error over T = {study.T:g} on {study.paths:,} paths, with 95% bars. The legend gives the fitted"
    how += " order. Dashed lines have the order claimed; hollow points are left out of the fit."
    quantity = "(E sup |error|²)^½" if study.p == 2 else f"L^{study.p:g} norm of sup |error|"
    series = [_series(*claim) for claim in claims]
    return {"kind": "errors", "caption": f"{caption} {how}".strip(), "quantity": quantity, "series": series}


def _series(study: Measurement, claimed: float | None) -> dict[str, Any]:
    return {
        "label": study.method,
        "steps": study.steps.tolist(),
        "dt": study.dt.tolist(),
        "errors": study.errors.tolist(),
        "intervals": study.error_intervals.tolist(),
        "used": study.used.tolist(),
        "order": study.order,
        "interval": list(study.interval),
        "slope": claimed,
        "reference": vars(study.reference),
    }


def orders_figure(claims: Claims) -> Figure:
    """Fitted orders against the claimed ones, for studies of many equations."""
    points = [[claimed, study.order, *study.interval] for study, claimed in claims]
    how = "Each point is one equation and method, with its 95% interval. The band reaches halfway to the next orders."
    return {"kind": "orders", "caption": how, "points": points}


def fitted(value: float, low: float, high: float) -> str:
    """An order with its interval."""
    if not math.isfinite(value):
        return "exact" if value > 0 else "not measured"
    return f"{value:z.2f} ({low:z.2f} to {high:z.2f})"


def orders_table(claims: Claims) -> Table:
    """Fitted orders beside those claimed."""
    header = [
        "method",
        "claimed",
        "fitted order (95% interval)",
        "steps",
        "least error",
        "reference",
        "its error",
    ]
    rows = [
        [
            study.method,
            f"{claimed:g}" if claimed else "",
            fitted(study.order, *study.interval),
            f"{study.steps.min():,} to {study.steps.max():,}",
            f"{study.errors.min():.1e}",
            f"{study.reference.method} on {study.reference.steps:,} steps",
            f"{study.reference.error:.0e}",
        ]
        for study, claimed in claims
    ]
    return Table("Strong orders", header, rows)
