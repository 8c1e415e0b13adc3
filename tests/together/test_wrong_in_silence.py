"""Answers where two features meet, each against a closed form or a quadrature."""

import math
import time

import numpy as np
import pytest
import sympy
from closed_forms import HALF, LINE
from common import SEED, slow
from laws import assert_promise
from scipy import integrate, interpolate, special, stats

import litverify as lv
from litverify._base import heartbeat
from litverify._solver.equation.sde import equation_of
from litverify._solver.runs.pilot import survey
from litverify._solver.time.coefficients import terms_of

pytestmark = pytest.mark.litverify("Runs whose features meet")


def ckls(power, **more):
    return lv.SDE("0.09389(0.0289 - x)", f"0.116x^{power}", HALF, **more)


def steps_a_path(sde, x0, T):
    return survey(equation_of(sde), np.array([x0], float), T).halvings.mean()


@pytest.mark.parametrize("power", [pytest.param(0.1, marks=slow), 0.25, 0.418])
def test_below_the_power_one_half_the_end_is_sticky_and_the_mean_solves_its_ode(power):
    sde, mean = ckls(power), 0.0289 - 0.0051 * math.exp(-0.09389 * 3)
    law = lv.law(sde, 0.0238, 3)
    assert law.mean == pytest.approx(mean, abs=1e-6)
    assert_promise(0.002, 30_000, (sde, 0.0238, 3, 32), law.cdf)
    found = lv.solve(sde, 0.0238, 3, 3, paths=20_000, seed=SEED)
    assert lv.verify_law(found.x[:, -1], sde, 0.0238, 3, tolerance=0.005)
    assert (np.isinf(found.hit_time).all(), law.absorbed_by(3), law.mean_hit_time) == (True, (0, 0), math.inf)
    assert "spent time on it" in " ".join(str(lv.check(sde)).split())
    assert steps_a_path(sde, 0.0238, 3) < 200


def test_a_sticky_end_holds_the_atom_of_the_speed_measure_and_a_declared_end_overrules_it():
    """The stationary density is 2·exp(∫2f/g²)/g², and the atom is 1/f(0)."""

    def speed(x):
        return 2 * math.exp(4 * math.sqrt(x) * (0.2 - x / 3)) / math.sqrt(x)

    inside = integrate.quad(speed, 0, 60, points=[1e-6, 1], limit=200)[0]
    sticky, reflecting, killing = (
        lv.SDE("0.2 - x", "x^0.25", HALF, ends=e) for e in (None, "reflect", "absorb")
    )
    assert lv.law(sticky, 1, math.inf).absorbed[0] == pytest.approx(5 / (5 + inside), abs=1e-6)
    assert lv.law(reflecting, 1, math.inf).cdf(1) == pytest.approx(
        integrate.quad(speed, 0, 1)[0] / inside, abs=1e-6
    )
    for sde, x0 in ((reflecting, 0), (killing, 0.3), (killing, 1e-4)):
        law = lv.law(sde, x0, 1)
        assert_promise(0.002, 20_000, (sde, x0, 1, 32), law.cdf, lambda t, law=law: sum(law.absorbed_by(t)))


@slow
def test_the_mass_on_a_sticky_end_keeps_up_with_a_seasonal_inflow():
    sde = lv.SDE("0.5(1 + 0.5sin(2pi t))*(0.1 - x)", "0.4x^0.3", HALF)
    assert_promise(0.005, 30_000, (sde, 0.02, 1, 16), lv.law(sde, 0.02, 1).cdf)


def test_a_checkpoint_tells_runs_apart_by_their_start_time_and_by_every_value_of_a_table(tmp_path):
    def mean(sde, t0):
        return lv.ensemble(sde, 0, t0 + 1, 4, None, 4000, SEED, t0=t0, checkpoint=tmp_path).mean[-1]

    sde = lv.SDE("t - x", "1", LINE)
    assert [mean(sde, t0) for t0 in (0, 10)] == pytest.approx([1 / math.e, 10 - 9 / math.e], abs=0.06)
    times = np.arange(2000) - 1000.0
    for value in (0, 5):
        table = {"times": times, "values": value * (times == 0), "between": "hold"}
        assert mean(lv.SDE(lambda x, a: a + 0 * x, "1", LINE, {"a": table}), 0) == pytest.approx(
            value, abs=0.09
        )


@pytest.mark.parametrize(("t0", "method"), [(0, None), (3, "lit2")])
def test_with_time_in_g_the_distance_and_y_are_those_of_x(t0, method):
    sde = lv.SDE("0", "(1 + t)x(1 - x)", (0, 1))
    found = lv.solve(sde, 0.5, 4, 400, method, 20, SEED, t0=t0)
    np.testing.assert_allclose(found.distance[0], found.x, rtol=1e-9)
    np.testing.assert_allclose(sde.phi_inv(found.y), found.x, rtol=1e-9)


def test_with_no_noise_a_wall_holds_a_path_only_while_the_drift_pushes_it_out():
    """Skorokhod's solution: the free path, plus how far it has been below 0."""
    sde = lv.SDE("-cos(t)", "0", HALF, ends="reflect")
    for x0 in (0.5, 0, 0.999):
        found = lv.solve(sde, x0, 4 * math.pi, 16)
        free = x0 - np.sin(found.t)
        np.testing.assert_allclose(found.x[0], free - np.minimum.accumulate(free).clip(None, 0), atol=1e-7)
    both = lv.solve(
        lv.SDE("1 - 2(t > 1)", "0", (0, 0.5), ends=("absorb", "reflect")), 0.25, times=[0.9, 1.2, 2]
    )
    np.testing.assert_allclose([*both.x[0], *both.hit_time], [0.25, 0.5, 0.3, 0, 1.5], atol=1e-7)


@pytest.mark.parametrize("times", [[1, 2], [1, 2.1]])
def test_hit_times_run_to_T_whichever_times_are_saved(times):
    run = {"sde": lv.SDE("0.5", "1", ("-inf", 1), ends="absorb"), "x0": 0, "T": 4, "steps": 4, "times": times}
    found, exact = lv.solve(**run, paths=20_000, seed=SEED), stats.invgauss(2)
    assert np.isfinite(found.hit_time).mean() == pytest.approx(exact.cdf(4), abs=0.02)
    assert found.t.tolist() == [0, *times]
    summary = lv.ensemble(**run, paths=20_000, seed=SEED)
    np.testing.assert_array_equal(summary.absorbed[1], (found.x == 1).mean(axis=0))


@pytest.mark.parametrize(
    ("f", "x", "value", "slope"),
    [
        ("min(x, 1e20)", 0.3, 0.3, 1),
        ("log(max(x, 1e-20))", -0.1, math.log(1e-20), 0),
        (lambda x: np.clip(x, -1e30, 1e30), 1e-9, 1e-9, 1),
        ("max(x, 2x)", 0, 0, 1.5),
        ("log(erfc(x))", 10, math.log(special.erfc(10)), -2 / math.pi**0.5 / special.erfcx(10)),
        ("acos(x)", 1 - 2.0**-50, 2.0**-24.5, -(2.0**24.5)),
    ],
)
def test_a_form_loses_no_digits_to_the_way_in_which_it_is_written_out(f, x, value, slope):
    sde = lv.SDE(f, "1", LINE)
    assert (sde.f(x), sde.f([x])[0], sde.f(x, 1)) == pytest.approx((value, value, slope), rel=1e-12, abs=0)


@pytest.mark.parametrize("state", [["x", "y"], ["y", "x"], None])
def test_a_function_may_hand_any_state_of_a_system_to_sympy(state):
    system = lv.System(
        lambda x, t: [sympy.sin(x[1] * t), -sympy.exp(x[0])], [[1], [0]], state=state or ["a", "b"]
    )
    assert system.f([0.3, 0.9], t=2) == pytest.approx([math.sin(1.8), -math.exp(0.3)])


@slow
def test_the_error_is_that_of_the_runs_own_paths_and_says_when_rare_ones_rule_it():
    """A few paths cross to the other well at the wrong time, and each is off by up to 2."""
    sde, noise = lv.SDE("x - x^3", "0.3", LINE), lv.Brownian(20, 800, 5000, seed=0)
    found = lv.solve(sde, 1, 20, 50, noise=noise)
    gaps = np.abs(found.x - lv.solve(sde, 1, 20, 800, noise=noise, save_every=16).x).max(axis=1)
    assert np.sum(np.sort(gaps)[-5:] ** 2) > 0.8 * np.sum(gaps**2)
    with pytest.warns(RuntimeWarning, match="Rare paths rule the error"):
        assert found.error == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=0.5)


def test_an_error_that_a_handful_of_paths_rule_is_said_to_be_so():
    """One start in 2,000 is far from the others, and its error is a thousand times theirs."""
    sde, x0 = lv.SDE("x*sin(log(x))", "0.5x", HALF), np.append(np.ones(1999), 1e4)
    with pytest.warns(RuntimeWarning, match="Rare paths rule the error: 5 of 2,000"):
        assert lv.solve(sde, x0, 1, 8, seed=SEED).error > 0
    assert lv.solve(sde, x0[:-1], 1, 8, seed=SEED).error > 0


def test_a_t_with_a_default_is_the_time_only_if_the_equation_has_time():
    def step(sde, x, dt, I, t=(0.5, 7)):
        return 0 * x + np.sum(t)

    assert lv.solve(lv.models.gbm(), 1, 3, 2, step, t0=2).x.tolist() == [[1, 7.5, 7.5]]
    assert lv.solve(lv.SDE("t", "1", LINE), 1, 3, 2, step, t0=2).x.tolist() == [[1, 2, 2.5]]

    def euler(sde, x, dt, I, t=(1, 1)):
        return x + t[0] * sde.f(x) * dt + t[1] * sde.g(x) * I[1]

    assert lv.verify(euler, lv.models.sis(), 0.5, seed=SEED)


@pytest.mark.parametrize(("f", "ends"), [("-0.01", "reflect"), ("-x/1e4", "reflect"), ("0.001", "absorb")])
def test_the_cost_does_not_depend_on_the_units(f, ends):
    """With x in hundreds and t in ten thousands."""
    large = lv.SDE(f, "0.5", HALF, ends=ends)
    small = lv.SDE(f"100*({f.replace('x', '(100x)')})", "0.5", HALF, ends=ends)
    costs = [4 + steps_a_path(*run) for run in ((large, 200, 55_400), (small, 2, 5.54))]
    assert max(costs) < 2 * min(costs)
    assert_promise(0.002, 20_000, (large, 200, 55_400, 32), lambda x: lv.law(small, 2, 5.54).cdf(x / 100))


@slow
def test_a_washboard_needs_the_tables_of_one_period_however_far_paths_go():
    """Stratonovich's formula for the mean speed, to five standard errors and a shift of 0.0125 deviations."""

    def inner(z):
        return math.exp(-40 * z) * special.i0(10 * math.sin(math.pi * z))

    speed = 0.2 * -math.expm1(-40) / integrate.quad(inner, 0, 1)[0]
    sde = lv.SDE("8 + 2pi*sin(2pi*x)", "sqrt(0.4)", LINE)
    x = lv.solve(sde, 1e6, times=[10, 110], steps=11, paths=50, seed=SEED).x
    moved = x[:, 2] - x[:, 1]
    assert moved.mean() == pytest.approx(100 * speed, abs=moved.std() * (0.0125 + 6 / 50**0.5))
    assert ("drift", 1, 2) not in equation_of(sde).transform._built


@slow
@pytest.mark.parametrize("method", ["lit2", "lit2-adaptive"])
@pytest.mark.parametrize(
    ("f", "g", "period"),
    [
        pytest.param("3 + sin(x/2)cos(x/3)", "-2 - cos(x)", 12 * math.pi, marks=slow),
        ("2 - sin(x)", "0.5", 2 * math.pi),
        pytest.param("2 - sin(x - t)", "0.5", 2 * math.pi, marks=slow),
        ("3 + sin(x) + sin(pi*x)", "1", 0),
        ("3 + sin(abs(x + 1e3))", "1", 0),
    ],
)
def test_paths_are_the_same_whether_or_not_the_period_is_used(f, g, period, method):
    sde, hidden = (lv.SDE(text, g, LINE) for text in (f, f"{f} + 1e-30*atan(x)"))
    equation = equation_of(sde)
    if equation.timed:  # in y, which is x/g
        assert terms_of(equation.forcing, equation.fates).period * float(g) == pytest.approx(period)
    else:
        assert equation.transform._period == pytest.approx(period)
    if period:
        noise = lv.Brownian(4, 1000, 5, SEED)
        found, plain = (lv.solve(each, 17, 4, method=method, noise=noise) for each in (sde, hidden))
        np.testing.assert_allclose([found.x, found.y], [plain.x, plain.y], rtol=1e-9)


def test_a_long_step_at_a_wall_does_not_jump_a_narrow_barrier_far_from_it():
    sde = lv.SDE("800(x - 30)exp(-40(x - 30)^2)", "1", HALF, ends="reflect")
    assert (lv.solve(sde, 20, 200, 1, paths=300, seed=SEED).x < 30).all()


@pytest.mark.parametrize(
    ("f", "named"),
    [
        (lambda x, t: np.interp(t, [0, 1], [1, 2]) * x, "give a table as a parameter"),
        (lambda x, t: interpolate.CubicSpline([0, 1, 2], [1, 2, 0])(t) * x, "give a table as a parameter"),
        (lambda x: interpolate.interp1d([0, 1], [1, 2])(x), "For data in x, fit a formula"),
        (["x", "y"], "use System"),
        (np.ones(2), "use System"),
        (lambda x: [x, -x], "use System"),
        (sympy.Matrix([1, 2]), "use System"),
    ],
)
def test_an_interpolant_is_sent_to_tables_and_a_list_to_system(f, named):
    with pytest.raises(lv.InputError, match=named):
        lv.SDE(f, "1", LINE)


def test_a_long_call_from_python_says_that_it_is_working_and_a_short_one_is_silent(monkeypatch, capsys):
    said = []

    def step(sde, x, dt, I):
        while not said:
            time.sleep(0.01)
        return x

    lv.solve(lv.models.gbm(), 1, 1, 1, "em")
    assert capsys.readouterr().err == ""
    assert heartbeat.FIRST_IN_A_CALL < 10
    monkeypatch.setattr(heartbeat, "FIRST_IN_A_CALL", 0.01)
    monkeypatch.setattr(heartbeat, "say", said.append)
    lv.solve(lv.models.gbm(), 1, 1, 1, step)
    assert "still working" in said[0]


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(RuntimeWarning, match="too long") as caught:
        lv.solve(lv.SDE("-100x", "1", LINE), 0, 1, 2, "em")
    assert caught[0].filename == __file__
