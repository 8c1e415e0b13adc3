"""A law in the form that a report stores."""

from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._report.contents import Figure


def law_figure(law: Any, samples: Array | None = None) -> Figure:
    """Its density, over a histogram of the samples. A law that spans decades above 0 is drawn against log x."""
    below, above = law.absorbed
    low, tenth, high = law.quantile(below + (1 - below - above) * np.array([0.001, 0.1, 0.999])).tolist()
    logarithmic = law.sde.domain[0] >= 0 and 0 < 1e3 * tenth < high
    ends = zip(law.sde.domain, law.absorbed, strict=True)
    atoms: list[Any] = [
        [end, mass, None if samples is None else float(np.mean(samples == end))] for end, mass in ends
    ]
    figure: Figure = {"kind": "law", "logarithmic": logarithmic, "x": [], "density": []}
    figure["atoms"] = [atom for atom in atoms if max(atom[1], atom[2] or 0) > 5e-4]
    figure["caption"] = f"The density at T = {law.T:g}" + (
        "." if samples is None else ", and the samples' histogram."
    )
    if not low < high or below + above > 1 - 1e-6:
        return figure
    x = np.geomspace(max(low, high * 1e-60), high, 421) if logarithmic else np.linspace(low, high, 421)
    figure |= {"x": x, "density": law.pdf(x) * (x * np.log(10) if logarithmic else 1)}
    if samples is not None:
        edges = x[:: 7 if samples.size > 5000 else 21]
        figure |= {
            "edges": edges,
            "heights": np.histogram(samples, edges)[0]
            / samples.size
            / np.diff(np.log10(edges) if logarithmic else edges),
        }
    return figure
