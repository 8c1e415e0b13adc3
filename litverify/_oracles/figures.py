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
    figure |= {"state": law.sde.state, "T": law.T}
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


def hits_figure(domain: tuple[float, float], span: tuple[float, float], law: Any, hits: Any = None) -> Figure:
    """When paths are absorbed at each end: the law's density if there is one, over a histogram of `hits` if given.

    `hits` holds the times of absorption at each end, and infinity for the other paths.
    """
    t = np.linspace(span[0], _nearly_all(span, law, hits), 401)
    series = []
    for side, end in enumerate(domain):
        own: dict[str, Any] = {"end": end}
        if law is not None:
            own |= {"density": law.hit_density(t)[side], "share": float(law.absorbed_by(span[1])[side])}
        if hits is not None:
            edges = t[:: 8 if hits.shape[1] > 2000 else 20]
            heights = np.histogram(hits[side], edges)[0] / hits.shape[1] / np.diff(edges)
            own |= {"edges": edges, "heights": heights, "share": float(np.isfinite(hits[side]).mean())}
        if own["share"] > 1e-9:
            series.append(own)
    caption = "The density of the time of absorption."
    return {"kind": "hits", "caption": caption, "t": t, "T": span[1], "series": series}


def _nearly_all(span: tuple[float, float], law: Any, hits: Any) -> float:
    """The time by which 99% of the absorptions have happened."""
    if law is None:
        return float(np.quantile(hits[np.isfinite(hits)], 0.99)) or span[1]
    return hit_quantiles(law, span[1], [0.99])[0]


def hit_quantiles(law: Any, T: float, shares: list[float]) -> list[float]:
    """Of the times of those paths that are absorbed by T."""
    t = law.t0 + (T - law.t0) * np.geomspace(1e-12, 1, 20_000)
    absorbed = np.maximum.accumulate(sum(law.absorbed_by(t)))
    return list(np.interp(np.multiply(shares, absorbed[-1]), absorbed, t).tolist())
