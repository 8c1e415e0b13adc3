"""Results draw themselves, whatever the user's settings, and a report opens with its answer."""

import json

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import litverify as lv
from litverify._report.contents import Check, Report, Section, Table
from litverify._report.page import redraw, render

matplotlib.use("agg")
SDE = lv.models.drift_diffusion()
RESULTS = {
    "paths": (lambda: lv.solve(SDE, 0, 2, 20, paths=5, seed=0), "X(t)"),
    "fan": (lambda: lv.ensemble(SDE, 0, 2, 20, paths=500, seed=0), "X(t)"),
    "law": (lambda: lv.law(SDE, 0, 0.5), "density"),
    "study": (
        lambda: lv.convergence("lem", lv.models.sis(), 0.5, steps=[4, 8], paths=20, seed=0),
        "(E sup |error|²)^½",
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_draws_on_new_axes_or_the_users_and_has_a_short_repr(name):
    result, own = RESULTS[name][0](), Figure().subplots()
    assert result.plot(own) is own
    assert (own.get_ylabel(), bool(own.lines)) == (RESULTS[name][1], True)
    with matplotlib.rc_context({"text.usetex": True, "font.family": "no such font", "savefig.format": "pgf"}):
        assert "data:image/svg" in result._repr_html_()
    with matplotlib.rc_context({"text.usetex": True}):
        new = result.plot()
        new.figure.canvas.draw()
    pyplot.close(new.figure)
    assert len(repr(result)) < 200
    assert "\n" not in repr(result)


def test_a_report_opens_with_the_answer_then_its_plot_and_orders_and_folds_what_passed(tmp_path):
    series = {"label": "$\\foo{$", "dt": [1, 0.5], "errors": [1, 0.5], "intervals": [[1, 1], [0.5, 0.5]]}
    series |= {"used": [True, True], "order": 1, "slope": 1}
    figure = {"kind": "errors", "caption": "the plot", "quantity": "$\\foo{$", "series": [series]}
    checks = [
        Check("A", "It is right", "pass", "Good."),
        Check("A", "It is fast", "fail", "It is slow. Very."),
    ]
    report = Report(
        "title", checks, [Section("A", [], [figure], [Table("Strong orders", ["method"], [["m"]])])], {}
    )
    page = render(report)
    parts = [
        "1 of 2 checks fails. A, “It is fast”: It is slow.<",
        "<img",
        "Strong orders",
        "<details open>",
        "<td>It is fast",
        "<details>",
    ]
    assert sorted(parts, key=page.index) == parts
    assert page.count("<img") == 1
    (tmp_path / "results.json").write_text(json.dumps(json.loads(report.to_json())))
    assert redraw(tmp_path / "results.json", tmp_path).read_text("utf-8") == page
