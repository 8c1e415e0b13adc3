"""Results draw themselves, whatever the user's settings, and a report opens with its answer."""

import json

import matplotlib
import numpy as np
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


def test_a_failing_report_opens_with_the_cause_and_a_picture_of_the_wrong_term(tmp_path):
    def milstein(sde, x, dt, I):
        return x + sde.f(x) * dt + sde.g(x) * (I[1] + 0.98 * sde.g(x, 1) * I[1, 1])

    result = lv.verify(milstein, lv.models.sis(), 1, x0=0.3, seed=0)
    page = result.write(tmp_path).read_text("utf-8")
    parts = [
        "(-2.00%)",
        "Here I_(1,1) = (ΔB² − Δt)/2.",
        "<img",
        "as the code has it",
        "The slope may look right",
    ]
    assert sorted(parts, key=page.index) == parts
    figure = json.loads((tmp_path / "results.json").read_text())["sections"][0]["figures"][0]
    x = np.array(figure["x"])
    np.testing.assert_allclose(figure["found"], 0.98 * x * (1 - x) * (1 - 2 * x), atol=1e-8)


def test_a_plot_names_its_state_and_time_counts_its_paths_and_draws_masses_to_scale():
    sde = lv.SDE("0", "sqrt(p(1 - p))", (0, 1), state="p")
    axes = lv.solve(sde, 0.3, 1, 4, paths=50, seed=0).plot(Figure().subplots())
    assert axes.get_ylabel() == "p(t)"
    assert "30 of 50 paths" in axes.get_legend().get_texts()[0].get_text()
    law = lv.law(sde, 0.3, 1)
    density, masses = law.plot(Figure().subplots()).figure.axes
    assert density.get_xlabel() == "p at T = 1"
    assert [line.get_ydata()[1] for line in masses.lines] == pytest.approx(list(law.absorbed))
