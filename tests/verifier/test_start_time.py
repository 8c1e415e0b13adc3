"""The verifier from a first time other than 0. An equation from 2020 is its shifted twin from 0, on the same noise."""

import json
from functools import partial

import numpy as np
import pytest
from closed_forms import LINE
from common import SEED, slow, some
from known_schemes import milstein

import litverify as lv
from litverify._cli import main
from litverify.testing import assert_order, assert_solver

pytestmark = pytest.mark.litverify("Time")
T0 = 2020
NOISES = {"mixed": "1 + 0.3sin(x + {t})", "product": "(1 + 0.4sin({t}))(1 + 0.3sin(x))", "constant": "1"}
"""The reference is a Lamperti method, unless g mixes x and t."""


def equation(noise, t="t"):
    return lv.SDE(f"cos(2{t}) - x", NOISES[noise].format(t=t), LINE)


def twin(noise):
    return equation(noise, f"(t + {T0})")


DATED = equation("mixed")
FORCED = equation("constant")
SIZE = {"x0": 0.3, "steps": [16, 32, 64], "paths": 200, "seed": SEED}


def text(result):
    return " ".join(str(result).split())


def paths_of(f, g, dg, x0, t, dB):
    """Milstein's scheme, for increments shaped (paths, steps)."""
    x = [np.full(len(dB), x0)]
    for now, dt, increment in zip(t, np.diff(t), dB.T, strict=False):
        y = x[-1]
        x.append(y + f(y, now) * dt + g(y, now) * (increment + dg(y, now) * (increment**2 - dt) / 2))
    return np.transpose(x)


def on_times(f, g, dg, x0, t, paths, rng):
    return paths_of(f, g, dg, x0, t, rng.normal(0, (t[1] - t[0]) ** 0.5, (len(t) - 1, paths)).T)


def on_increments(f, g, dg, x0, t, paths, dW):
    return paths_of(f, g, dg, x0, t, dW)


def on_a_span(f, g, dg, x0, t_span, steps, paths, rng):
    return on_times(f, g, dg, x0, np.linspace(*t_span, steps + 1), paths, rng)


def from_t0(f, g, dg, x0, t0, T, steps, paths, rng):
    return on_a_span(f, g, dg, x0, (t0, T), steps, paths, rng)


def from_0(f, g, dg, x0, T, steps, paths, rng):
    return on_a_span(f, g, dg, x0, (0, T), steps, paths, rng)


def whole_paths(sde, x0, t, I, origin=0):
    def at(function, derivative):
        return lambda x, t: function(x, derivative, t=t - origin)

    return paths_of(at(sde.f, 0), at(sde.g, 0), at(sde.g, 1), x0, t, I[1])


@pytest.mark.parametrize(
    ("method", "noise"), [("em", "constant"), pytest.param("lit2-adaptive", "product", marks=slow)]
)
def test_a_study_has_the_errors_of_its_twin(method, noise):
    size = {"steps": [4, 8, 16], "paths": 30, "seed": SEED}
    dated = lv.convergence(method, equation(noise), 0.3, t0=T0, **size)
    shifted = lv.convergence(method, twin(noise), 0.3, **size)
    # Times near 2020 round by 2e-13, and the errors are above 1e-5.
    np.testing.assert_allclose(dated.errors, shifted.errors, rtol=1e-6)
    assert (dated.t0, dated.T, dated.with_p(1).T) == (T0, T0 + 1, T0 + 1)


@pytest.mark.parametrize("noise", some(NOISES, "constant"))
def test_a_scheme_has_the_verdict_and_orders_of_its_twin_and_a_report_with_the_true_times(noise, tmp_path):
    dated = assert_order(milstein, equation(noise), 1, t0=T0, T=T0 + 0.5, **SIZE)
    shifted = assert_order(milstein, twin(noise), 1, T=0.5, **SIZE)
    assert dated.order == pytest.approx(shifted.order, abs=1e-6)
    for result in (dated, shifted):  # orders come in halves
        assert (round(2 * result.mean_order), round(2 * result.mean_square_order)) == (4, 3)
    assert (dated.study.t0, dated.study.T) == (T0, T0 + 0.5)
    dated.write(tmp_path)
    report = (tmp_path / "results.json").read_text("utf-8")
    assert "t0 = 2020, T = 2020.5" in report
    assert "t0=2020" in json.loads(report)["run"]["command"]


def test_a_step_that_counts_the_time_from_0_fails_at_a_time_that_is_named():
    def step(sde, x, dt, I, t):
        return x + sde.f(x, t=t - T0) * dt + sde.g(x, t=t) * I[1]

    result = lv.verify(step, FORCED, 1, t0=T0, **SIZE)
    assert result.verdict == "fail"
    assert list(result.wrong_terms) == [(0,)]
    assert "at t = 2020.37;" in text(result)


@slow
def test_a_loop_on_our_integrals_gets_the_true_times():
    assert lv.verify(whole_paths, DATED, 1, t0=T0, whole_path=True, **SIZE)
    wrong = lv.verify(partial(whole_paths, origin=T0), DATED, 1, t0=T0, whole_path=True, **SIZE)
    assert wrong.verdict == "fail"
    assert "from t = 2020 to 2020." in text(wrong)


SOLVERS = {solver.__name__: solver for solver in (on_times, on_increments, on_a_span, from_t0, from_0)}


@pytest.mark.parametrize("name", some(SOLVERS, "from_t0"))
def test_a_right_solver_passes_however_it_takes_its_times(name):
    result = assert_solver(SOLVERS[name], DATED, 1, t0=T0, **SIZE)
    assert ("its own handling of t0" in text(result)) == (name == "from_0")


@slow
@pytest.mark.parametrize("t0", [6e4, 1e7])
def test_a_term_2_percent_off_shows_where_floats_cannot_hold_the_shortest_steps(t0):
    def wrong(f, g, dg, x0, t, paths, rng):
        return on_times(f, g, lambda x, t: 1.02 * dg(x, t), x0, t, paths, rng)

    def two_step(sde, x0, t, I):
        """Milstein's scheme with Adams–Bashforth's drift."""
        x = [x0]
        before = sde.f(x0, t=t[0])
        for now, dt, dB, I11 in zip(t, np.diff(t), I[1].T, I[1, 1].T, strict=False):
            y = x[-1]
            f = sde.f(y, t=now)
            x.append(y + (3 * f - before) * dt / 2 + sde.g(y, t=now) * (dB + sde.g(y, 1, t=now) * I11))
            before = f
        return np.transpose(x)

    assert lv.verify(two_step, DATED, 1, t0=t0, whole_path=True, **SIZE)
    assert lv.verify_solver(on_times, DATED, 1, t0=t0, **SIZE)
    assert list(lv.verify_solver(wrong, DATED, 1, t0=t0, **SIZE).wrong_terms) == [(1, 1)]


def test_a_solver_that_ignores_t0_fails():
    def solver(f, g, dg, x0, t0, dt, steps, paths, rng):
        return on_times(f, g, dg, x0, dt * np.arange(steps + 1), paths, rng)

    result = lv.verify_solver(solver, DATED, 1, t0=T0, **SIZE)
    assert result.verdict == "fail"
    assert "from t = 2020 to 2020." in text(result)


@slow
def test_a_solver_that_takes_the_last_time_for_a_length_is_told_so():
    def solver(f, g, dg, x0, t0, T, steps, paths, rng):
        return from_t0(f, g, dg, x0, t0, t0 + T, steps, paths, rng)

    result = lv.verify_solver(solver, DATED, 1, t0=T0, **SIZE)
    assert result.verdict == "fail"
    assert "not (T − t0)/n" in text(result)


def test_a_solver_with_formulas_of_its_own_must_take_t0():
    def solver(x0, dt, steps, rng):
        raise AssertionError

    with pytest.raises(lv.InputError, match=r"cannot start at t0=2020.*take t0 or t_span"):
        lv.verify_solver(solver, FORCED, 1, t0=T0)


@slow
@pytest.mark.parametrize("t0", [-3.7, 2020.1])
def test_the_built_in_equations_start_at_any_time(t0):
    assert lv.verify(milstein, order=1, t0=t0, seed=SEED)
    assert lv.verify_solver(on_times, order=1, t0=t0, seed=SEED)
    assert lv.verify("em", order=1, t0=t0, seed=SEED).verdict == "fail"


@slow
def test_a_system_is_judged_at_its_own_times():
    def euler(f, g, x0, t, rng, origin=0):
        x = [x0]
        for now, dt in zip(t - origin, np.diff(t), strict=False):
            x.append(x[-1] + f(x[-1], now) * dt + g(x[-1], now) @ rng.normal(0, dt**0.5, 2))
        return np.array(x)

    system = lv.System(
        ["cos(2t) - y", "x - y"], [["1 + 0.4sin(t)", "0.3sin(y)"], ["0.2cos(x)", "1"]], state=["x", "y"]
    )
    options = {"x0": [0.3, 0.1], "t0": T0, "seed": SEED}
    assert lv.verify("em", system, 0.5, **options)
    assert lv.verify_solver(euler, system, 0.5, **options)
    assert lv.verify_solver(partial(euler, origin=T0), system, 0.5, **options).verdict == "fail"


@pytest.mark.parametrize(
    "call",
    [
        partial(lv.convergence, "em", FORCED, 0.3),
        partial(lv.verify, "em", FORCED, 1),
        partial(lv.verify_solver, on_times, FORCED, 1),
    ],
    ids=["convergence", "verify", "verify_solver"],
)
def test_times_that_cannot_be_used_are_refused(call):
    with pytest.raises(lv.InputError, match="after t0=2020: it is the last time, not a length"):
        call(t0=T0, T=1.0)
    with pytest.raises(lv.InputError, match="t0=nan"):
        call(t0=np.nan)
    with pytest.raises(lv.LimitError, match="Floats cannot hold"):
        call(t0=1e20)


def test_steps_that_floats_cannot_hold_at_t0_are_refused():
    with pytest.raises(lv.LimitError, match="origin nearer t0"):
        lv.convergence("em", FORCED, 0.3, t0=1e13)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside m.toml, whose f has no value before 2019."""
    monkeypatch.chdir(tmp_path)
    model = 'f = "log(t - 2019) - x"\ng = "1"\ndomain = [-inf, inf]\nx0 = 0\nt0 = 2020\nT = 2020.5'
    (tmp_path / "m.toml").write_text(model)

    def run(words, status=0):
        assert main(words.split()) == status
        return "".join(capsys.readouterr())

    return run


def test_a_model_file_has_a_first_time_and_a_flag_changes_it(run):
    model = lv.load_model("m.toml")
    assert lv.solve(*model, 8, "em", **model.settings).t[::4].tolist() == [2020, 2020.25, 2020.5]
    run("check m.toml")
    assert "must be after t0=2021" in run("solve m.toml --t0 2021", 2)
    assert "--t0 changes a model" in run("verify --t0 1", 2)


@slow
def test_every_command_starts_at_the_first_time(run):
    run("solve m.toml --t0 2021 --times 2021.5 2022 --out paths.npz")
    assert np.load("paths.npz")["t"].tolist()[-2:] == [2021.5, 2022]
    run("solve gbm --t0 -1/2 --T -1/4 --steps 1 --out paths.npz")
    assert np.load("paths.npz")["t"].tolist() == [-0.5, -0.25]
    model = lv.load_model("m.toml")
    np.save("x.npy", lv.solve(*model, paths=2000, seed=SEED, **model.settings).x[:, -1])
    run("verify m.toml --samples x.npy")
    run("verify m.toml --scheme em --order 1 --steps 8 16 32 --paths 100")
    run("law m.toml")
    run(f"verify m.toml --seed {SEED}")


@slow
@pytest.mark.parametrize("command", ["solve", "law"])
def test_times_of_absorption_are_those_from_0_shifted(command, run):
    def median(output):
        return float(output.partition("Their times:")[2].partition("50% by ")[2].partition(",")[0])

    dated = run(f"{command} drift_diffusion --t0 2020 --T 2022")
    shifted = run(f"{command} drift_diffusion --T 2")
    assert "absorbed by t = 2022 is" in dated
    assert median(dated) - T0 == pytest.approx(median(shifted), rel=2e-3)  # each is printed to four digits
