"""Figures from their stored form. Users' text is never read as markup."""

import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from litverify._base.inputs import Array
from litverify._report.contents import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #7F3C8D #8C6D31 #777777".split()  # noqa: SIM905
_MARKERS = "osD^vP*Xh<"
_STYLE: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "litverify",
}


_WIDE, _NARROW = (6.8, 4.2), (4.4, 3.2)
"""In inches: for a file of its own, and for a page. On a screen of 390 pixels the second's text is 11 pixels high."""
_LEGEND_ROW = 0.19


def image(figure: Figure, suffix: str = "svg", title: str = "") -> bytes:
    """The figure as SVG or PNG, whatever the user's own settings."""
    own: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(own | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        canvas = Canvas(figsize=_NARROW if suffix == "svg" else _WIDE, dpi=130, layout="constrained")
        axes = canvas.subplots()
        _KINDS[figure["kind"]](axes, figure)
        axes.set_title(title[:70], parse_math=False)
        if labels := axes.get_legend_handles_labels()[1]:
            place: Any = {"loc": "outside right upper"}
            if suffix == "svg":
                columns = max(1, min(3, 48 // (max(map(len, labels)) + 5)))
                place = {"loc": "outside upper center", "ncols": columns, "columnspacing": 1}
                canvas.set_figheight(canvas.get_figheight() + _LEGEND_ROW * -(-len(labels) // columns))
            for text in canvas.legend(**place, frameon=False, fontsize=9).get_texts():
                text.set_parse_math(False)
        stream = io.BytesIO()
        canvas.savefig(stream, format=suffix, metadata=_anonymous(suffix))
    return stream.getvalue()


def draw(figure: Figure, axes: Axes | None) -> Axes:
    """On the user's axes or on new ones, in their style. Our labels are no LaTeX."""
    with matplotlib.rc_context({"text.usetex": False}):
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(layout="constrained")[1]
        _KINDS[figure["kind"]](axes, figure)
        if axes.get_legend_handles_labels()[0]:
            for text in axes.legend(fontsize=9).get_texts():
                text.set_parse_math(False)
    return axes


def _anonymous(suffix: str) -> dict[str, None]:
    return dict.fromkeys(["Date", "Creator", "Format", "Type"] if suffix == "svg" else ["Software"])


def _numbers(values: Any) -> Array:
    array = np.array(values, dtype=float)
    return np.where(np.abs(array) < 1e150, array, np.nan)


def _label(series: dict[str, Any]) -> str:
    return " " + str(series["label"])[:26]  # a label that starts with "_" would be hidden


def _errors(axes: Axes, figure: Figure) -> None:
    """Errors with their intervals. Levels left out of the fit are hollow; a dashed line has the claimed slope."""
    shown = []
    for k, series in enumerate(figure["series"]):
        dt, errors, used = _numbers(series["dt"]), _numbers(series["errors"]), np.array(series["used"], bool)
        errors[errors <= 0] = np.nan
        shown += errors[errors > 0].tolist()
        bars = np.abs(_numbers(series["intervals"]).T - errors)
        style: Any = {
            "color": _COLOURS[k % len(_COLOURS)],
            "marker": _MARKERS[k % len(_MARKERS)],
            "markersize": 5,
        }
        order = float(series["order"])
        label = _label(series) + (f": {order:.2f}" if np.isfinite(order) else ": exact" if order > 0 else "")
        axes.errorbar(dt, errors, bars, linewidth=1, capsize=2, markerfacecolor="white", **style)
        axes.plot(dt[used], errors[used], linestyle="", label=label, zorder=3, **style)
        if (slope := series["slope"]) and used.any():
            last = np.flatnonzero(used)[dt[used].argmin()]
            line = 0.55 * errors[last] * (dt / dt[last]) ** slope
            axes.plot(dt, line, "--", color=style["color"], linewidth=0.8, alpha=0.7)
            place = dt.min(), line.min()
            text: Any = {"textcoords": "offset points", "ha": "right", "va": "center", "fontsize": 8}
            axes.annotate(f"{slope:g}", place, (-4, -1), color=style["color"], **text)
    axes.set_ylim(min(shown, default=1e-17) / 5, max(shown, default=1e-15) * 3)
    axes.set_xscale("log", base=2)
    axes.set(yscale="log", xlabel="step Δt", xmargin=0.09)
    axes.set_ylabel(str(figure["quantity"]), parse_math=False)
    axes.grid(alpha=0.2)


def _orders(axes: Axes, figure: Figure) -> None:
    """Fitted against claimed. The points of one claim are set side by side, in the order of their equations."""
    claimed, fitted, low, high = _numbers(figure["points"]).T
    orders = np.unique(claimed)
    for k, order in enumerate(orders):
        own = claimed == order
        places = order + np.linspace(-0.17, 0.17, own.sum() + 2)[1:-1]
        band = axes.fill_between(
            [order - 0.2, order + 0.2], order - 0.25, order + 0.25, color="#CFE3F0", lw=0
        )
        [line] = axes.plot([order - 0.2, order + 0.2], [order, order], "--", color="#003B5C", linewidth=0.8)
        bars = [(fitted - low)[own], (high - fitted)[own]]
        points = axes.errorbar(
            places, fitted[own], bars, fmt="o", color=_COLOURS[1], markersize=3, linewidth=1
        )
        if k == 0:
            band.set_label("claimed ± ¼")
            line.set_label("claimed")
            points.set_label("fitted")
    axes.set(xlabel="claimed order", ylabel="fitted order", xticks=orders)


def _paths(axes: Axes, figure: Figure) -> None:
    """Paths of each method. A cross marks where one first leaves the domain."""
    t, (a, b), seen = _numbers(figure["t"]), map(float, figure["domain"]), []
    for k, series in enumerate(figure["series"]):
        x, colour = _numbers(series["x"]), _COLOURS[k % len(_COLOURS)]
        lines = axes.plot(t, x.T, color=colour, linewidth=1.3 if len(x) < 5 else 0.7, zorder=9 - k)
        some = f": {len(x)} of {figure['paths']:,} paths" if figure.get("paths", 0) > len(x) else ""
        lines[0].set_label(_label(series) + some)
        outside = (x < a) | (x > b)
        left = np.flatnonzero(outside.any(axis=1))
        first = outside[left].argmax(axis=1)
        axes.plot(t[first], x[left, first], "x", color=colour, zorder=10)
        seen.append(x[np.isfinite(x)])
    if hits := figure.get("hits"):
        axes.plot(*_numbers(hits).T, "o", color="#B3261E", markersize=4, zorder=10, label="absorbed")
    _frame(axes, figure, np.concatenate(seen), seen[0])


def _fan(axes: Axes, figure: Figure) -> None:
    """Bands between quantiles, which come in increasing order with the median in the middle."""
    t, shares, values = _numbers(figure["t"]), figure["shares"], _numbers(figure["quantiles"])
    for k in range(len(shares) // 2):
        label = f"{100 * shares[k]:g}% to {100 * shares[-1 - k]:g}%"
        colour = ["#CFE3F0", "#97C4DF", "#5CA4CD"][k % 3]
        axes.fill_between(t, values[k], values[-1 - k], color=colour, linewidth=0, label=label)
    axes.plot(t, values[len(shares) // 2], color="#003B5C", label="median")
    axes.plot(t, _numbers(figure["mean"]), "--", color=_COLOURS[1], label="mean")
    _frame(axes, figure, values[np.isfinite(values)], values[np.isfinite(values)])
    if ends := [
        pair for pair in zip(figure["domain"], figure.get("absorbed", ()), strict=False) if any(pair[1])
    ]:
        shares_axes = axes.twinx()
        shares_axes.set(ylabel="share absorbed", ylim=(0, 1))
        shares_axes.spines["right"].set_visible(True)
        for (end, share), style in zip(ends, (":", "-."), strict=False):
            shares_axes.plot(t, _numbers(share), style, color="#B3261E")
            axes.plot([], [], style, color="#B3261E", label=f"absorbed at {float(end):g}")


def _law(axes: Axes, figure: Figure) -> None:
    """A density, a histogram if there are samples, and the masses on the ends as bars on an axis of their own."""
    x, density = _numbers(figure["x"]), _numbers(figure["density"])
    tops = [float(np.quantile(density, 0.98)) * 1.3] if density.size else [1.0]
    if "heights" in figure:
        heights = _numbers(figure["heights"])
        axes.stairs(heights, _numbers(figure["edges"]), fill=True, color="#F3C9A5", label="samples")
        tops.append(min(float(heights.max()) * 1.08, 4 * tops[0]))
    axes.plot(x, density, color=_COLOURS[0], label="law")
    axes.set(ylabel="density per decade" if figure["logarithmic"] else "density", ylim=(0, max(tops)))
    axes.set_xlabel(f"{figure.get('state', 'x')}{_last_time(figure, ' at')}", parse_math=False)
    axes.set_xscale("log" if figure["logarithmic"] else "linear")
    if figure["atoms"]:
        _masses(axes, figure)


def _last_time(figure: Figure, lead: str) -> str:
    """Words for a label, with the digits that a date such as 2020.125 needs. A stored figure may have no T."""
    return f"{lead} T = {float(figure['T']):.10g}" if "T" in figure else ""


def _masses(axes: Axes, figure: Figure) -> None:
    """The law's as a bar, and the samples' share as a ring. On a logarithmic axis, 0 is the left edge."""
    masses = axes.twinx()
    masses.set(ylabel="mass on an end", ylim=(0, 1))
    masses.spines["right"].set_visible(True)
    for end, mass, share in figure["atoms"]:
        place = axes.get_xlim()[0] if figure["logarithmic"] and not float(end) else float(end)
        masses.plot(
            [place, place], [0, mass], color="#B3261E", linewidth=5, solid_capstyle="butt", clip_on=False
        )
        axes.plot([], [], color="#B3261E", linewidth=5, label=f"on {float(end):g}: {mass:.1%}")
        if share is not None:
            ring: Any = {"marker": "o", "linestyle": "", "color": "black", "markerfacecolor": "none"}
            masses.plot([place], [share], clip_on=False, **ring)
            axes.plot([], [], label=f"samples on {float(end):g}: {share:.1%}", **ring)


def _hits(axes: Axes, figure: Figure) -> None:
    """For each end that absorbs: the exact density as a line, and the paths' histogram."""
    t = _numbers(figure["t"])
    for k, series in enumerate(figure["series"]):
        colour, name = _COLOURS[k], f"at {float(series['end']):g}: {series['share']:.1%}"
        if "heights" in series:
            heights, edges = _numbers(series["heights"]), _numbers(series["edges"])
            axes.stairs(heights, edges, fill=True, color=colour, alpha=0.3, label=f"paths {name}")
            name = f"at {float(series['end']):g}"
        if "density" in series:
            axes.plot(t, _numbers(series["density"]), color=colour, label=f"law {name}")
    until = _last_time(figure, "; shares are by")
    axes.set(xlabel=f"time of absorption{until}", ylabel="density", xlim=(t[0], t[-1]), ylim=(0, None))


def _gap(axes: Axes, figure: Figure) -> None:
    """The samples' CDF less the law's, within what chance and the tolerance allow."""
    shares, band = _numbers(figure["shares"]), _numbers(figure["band"])
    axes.fill_between(shares, -band, band, color="#CFE3F0", linewidth=0, label="allowed")
    axes.plot(shares, _numbers(figure["gaps"]), color=_COLOURS[1], label="samples")
    axes.axhline(0, color=_COLOURS[0], linewidth=0.8)
    axes.set(xlabel="the law's CDF", ylabel="the samples' CDF less the law's", xlim=(0, 1))


def _coefficient(axes: Axes, figure: Figure) -> None:
    """The code's as points and the equation's as a line. Below is their difference, within the band that is allowed."""
    x, found, expected, bars, band = (
        _numbers(figure[key]) for key in ("x", "found", "expected", "bars", "band")
    )
    points: Any = {"fmt": "o", "color": _COLOURS[1], "markersize": 4, "linewidth": 1}
    axes.plot(x, expected, marker="_", color=_COLOURS[0], label="equation")
    axes.errorbar(x, found, bars, label="measured", **points)
    axes.set_ylabel(str(figure["quantity"]), parse_math=False)
    axes.tick_params(labelbottom=False)
    whole: Any = axes.get_subplotspec()
    upper, lower = whole.subgridspec(2, 1, height_ratios=(3, 2), hspace=0)
    axes.set_subplotspec(upper)
    gaps = axes.figure.add_subplot(lower, sharex=axes)
    gaps.fill_between(x, -band, band, color="#CFE3F0", linewidth=0)
    gaps.axhline(0, color=_COLOURS[0])
    gaps.errorbar(x, found - expected, bars, **points)
    gaps.set_ylabel("difference")
    gaps.set_xlabel(str(figure["along"]), parse_math=False)
    for each in (axes, gaps):
        each.grid(alpha=0.2)


def _frame(axes: Axes, figure: Figure, everything: Array, leading: Array) -> None:
    """Shade what lies outside the domain. Neither a runaway path nor a far end may squash the picture."""
    ends = [end for end in map(float, figure["domain"]) if np.isfinite(end)]
    gaps = [np.abs(leading - end).min() for end in ends]
    ends = [end for end, gap in zip(ends, gaps, strict=True) if gap <= max(min(gaps), np.ptp(leading))]
    core = np.concatenate([ends, leading])
    width = float(np.ptp(core)) or 1.0
    low = max(everything.min(initial=core.min()), core.min() - 0.75 * width) - 0.05 * width
    high = min(everything.max(initial=core.max()), core.max() + 0.75 * width) + 0.05 * width
    for end, edge in zip(map(float, figure["domain"]), (low, high), strict=True):
        if end in ends:
            axes.axhspan(end, edge, color="#B3261E", alpha=0.08, linewidth=0)
            axes.axhline(end, color="#B3261E", linewidth=0.8)
    axes.set(xlabel="t", ylim=(low, high), xlim=(figure["t"][0], figure["t"][-1]))
    state = figure.get("state", "x")
    axes.set_ylabel(f"{'X' if state == 'x' else state}(t)", parse_math=False)


_KINDS = {
    "errors": _errors,
    "orders": _orders,
    "paths": _paths,
    "fan": _fan,
    "law": _law,
    "gap": _gap,
    "hits": _hits,
    "coefficient": _coefficient,
}
