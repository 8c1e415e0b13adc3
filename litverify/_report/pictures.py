"""Paths and summaries in the form that a report stores, and results that draw themselves."""

import html
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._report.contents import Figure
from litverify._report.page import uri

SHARES = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
_MOST_PATHS = 30
"""More cannot be told apart."""


class Pictured(ABC):
    """A result with a picture, which a notebook shows under its text."""

    @abstractmethod
    def _figure(self) -> Figure: ...

    def plot(self, ax: Any = None) -> Any:
        """Draw on these Matplotlib axes, or on those of a new figure, and return them."""
        from litverify._report.plots import draw

        if not (ax is None or hasattr(ax, "plot")):
            raise InputError(f"ax={shown(ax)} must be Matplotlib axes, as from plt.subplots().")
        return draw(self._figure(), ax)

    def _repr_html_(self) -> str:
        return (
            f'<pre>{html.escape(str(self))}</pre><img src="{uri(self._figure())}" alt="its plot" width="600">'
        )


def paths_figure(
    sde: Any,
    t: Array,
    paths: dict[str, Array],
    caption: str,
    hits: Array | None = None,
    most: int = _MOST_PATHS,
) -> Figure:
    """Paths shaped (paths, times) for each method, thinned to what a picture can show. `hits` are the last one's."""
    kept = np.unique(np.linspace(0, t.size - 1, min(t.size, 1001)).round().astype(int))
    series = [{"label": name, "x": x[:most, kept].tolist()} for name, x in paths.items()]
    ends = zip(() if hits is None else hits.tolist(), [*paths.values()][-1][:most, -1].tolist(), strict=False)
    figure = {
        "kind": "paths",
        "caption": caption,
        "t": t[kept].tolist(),
        "domain": sde.domain,
        "state": sde.state,
        "paths": max(map(len, paths.values())),
        "series": series,
    }
    return figure | {"hits": [[time, end] for time, end in ends if time < math.inf]}
