"""The adapters against the installed libraries: tox -e peers."""

from functools import partial

import diffrax
import jax
import known_schemes as schemes
import known_systems as systems
import numpy as np
import optimistix
import pytest
import sdeint
from common import SEED

import litverify as lv
from litverify import adapters
from litverify.testing import assert_order

SDE = lv.SDE("(1 - x^2)(sin(x) + erf(x)/3 - 0.2)", "0.6(1 - x^2)sqrt(1 + x^2)/2^0.5", (-1, 1))
NOISE = lv.Brownian(1, 10, 40, SEED)


def paths(method, sde=SDE, x0=0.3, noise=NOISE):
    return lv.solve(sde, x0, 1, method=method, noise=noise).x


def midpoint(sde, x, dt, I):
    middle = x + (sde.f(x) * dt + sde.g(x) * I[1]) / 2
    return x + sde.f(middle) * dt + sde.g(middle) * I[1]


def euler_heun(sde, x, dt, I):
    return x + sde.f(x) * dt + (sde.g(x) + sde.g(x + sde.g(x) * I[1])) * I[1] / 2


def platen(sde, x, dt, I):
    support = x + sde.f(x) * dt + sde.g(x) * dt**0.5
    return x + sde.f(x) * dt + sde.g(x) * I[1] + (sde.g(support) - sde.g(x)) * I[1, 1] / dt**0.5


def reversible_heun(sde, x0, t, I):
    x, z = [x0], x0
    for dW in I[1].T:
        before = sde.f(z) * t[1] + sde.g(z) * dW
        z = 2 * x[-1] - z + before
        x.append(x[-1] + (before + sde.f(z) * t[1] + sde.g(z) * dW) / 2)
    return np.transpose(x)


REVERSIBLE_HEUN = lv.Scheme(reversible_heun, calculus="stratonovich", whole_path=True)


@pytest.mark.parametrize(
    ("adapted", "written"),
    [
        (adapters.diffrax(diffrax.Euler()), schemes.euler),
        (adapters.diffrax(diffrax.ItoMilstein), schemes.milstein),
        (adapters.diffrax(diffrax.Heun()), schemes.stratonovich(schemes.heun)),
        (adapters.torchsde("euler"), schemes.euler),
        (adapters.torchsde("milstein"), schemes.milstein),
        (adapters.torchsde("milstein", "stratonovich"), schemes.milstein),
        (adapters.torchsde("heun"), schemes.stratonovich(schemes.heun)),
        (adapters.diffrax(diffrax.ReversibleHeun()), REVERSIBLE_HEUN),
        (adapters.torchsde("reversible_heun"), REVERSIBLE_HEUN),
        (adapters.torchsde("euler_heun"), schemes.stratonovich(euler_heun)),
        (adapters.torchsde("log_ode"), schemes.stratonovich(midpoint)),
        (adapters.torchsde("log_ode", noise_type="general"), schemes.stratonovich(midpoint)),
        (adapters.torchsde("milstein", noise_type="scalar"), schemes.milstein),
        (adapters.torchsde("milstein", grad_free=True), platen),
        (adapters.sdeint("itoEuler"), schemes.euler),
        (adapters.sdeint(sdeint.stratHeun), schemes.stratonovich(schemes.heun)),
    ],
    ids=lambda scheme: getattr(scheme, "name", ""),
)
def test_a_library_gives_the_paths_of_the_same_scheme_written_out(adapted, written):
    """Ten steps of 0.1 fall short of 1 in floats, which makes torchsde take an eleventh."""
    np.testing.assert_allclose(paths(adapted), paths(written), rtol=0, atol=1e-13)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("adapted", [adapters.diffrax(diffrax.SlowRK()), adapters.torchsde("srk")], ids=str)
def test_the_space_time_area_is_handed_over_rightly(adapted):
    assert assert_order(adapted, SDE, 1.5, x0=0.3, seed=SEED).mean_square_order == pytest.approx(2, abs=0.1)


def test_sdeints_double_integrals_are_handed_over_rightly():
    assert_order(adapters.sdeint("stratSRS2"), SDE, 1, x0=0.3, paths=60, seed=SEED)
    found = lv.convergence(adapters.sdeint("itoSRI2"), SDE, 0.3, paths=100, seed=SEED)
    assert found.interval[0] > 0.75


FORCED = lv.System(["y", "sin(t) - x"], [["0", "x/3", "t"], ["1", "cos(y + t)", "y/4"]], state=["x", "y"])
DIAGONAL = lv.System(["y", "sin(t) - x"], [["cos(x)", 0], [0, "(1 + t)y/3"]], state=["x", "y"])


@pytest.mark.parametrize(
    ("adapted", "written", "system"),
    [
        (adapters.diffrax(diffrax.Euler()), systems.euler, FORCED),
        (adapters.diffrax(diffrax.ItoMilstein()), systems.milstein, DIAGONAL),
        (adapters.torchsde("euler"), systems.euler, FORCED),
        (adapters.torchsde("milstein"), systems.milstein, DIAGONAL),
        (adapters.sdeint("itoEuler"), systems.euler, FORCED),
    ],
    ids=lambda scheme: getattr(scheme, "name", ""),
)
def test_a_library_errs_on_a_system_with_time_as_the_same_scheme_written_out(adapted, written, system):
    theirs, ours = (
        lv.convergence(each, system, [0.4, -0.3], 1, [4, 8], 20, SEED) for each in (adapted, written)
    )
    np.testing.assert_allclose(theirs.errors, ours.errors, rtol=1e-9)


@pytest.mark.parametrize("adapted", [adapters.torchsde("log_ode"), adapters.sdeint("itoSRI2")], ids=str)
def test_levy_areas_are_handed_over_rightly(adapted):
    assert_order(adapted, FORCED, 1, seed=SEED, paths=60, steps=[16, 32, 64])


@pytest.mark.parametrize(
    "adapted", [adapters.torchsde("srk"), adapters.torchsde("euler", noise_type="diagonal")], ids=str
)
def test_torchsde_is_refused_noise_that_it_does_not_take(adapted):
    with pytest.raises(lv.InputError, match=r"takes diagonal, additive|does not fit"):
        lv.verify(adapted, FORCED, 0.5)


def test_sdeints_own_areas_are_seen_to_be_short_in_its_sampler_and_in_its_solver():
    def sampler(T, steps, paths, seed):
        rng = np.random.default_rng(seed)
        dW = rng.normal(0, (T / steps) ** 0.5, (paths * steps, 2))
        both = sdeint.Ikpw(dW, T / steps, generator=rng)[1]
        parts = {(1,): dW[:, 0], (2,): dW[:, 1], (1, 2): both[:, 0, 1]}
        return {word: values.reshape(paths, steps) for word, values in parts.items()}

    def solver(f, g, x0, t, rng):
        return sdeint.itoSRI2(f, g, x0, t, generator=rng)

    plane = lv.System(["y", "-x"], [["0", "x/3"], ["1", "cos(y)"]], state=["x", "y"])
    for result in (lv.verify_noise(sampler, 2000, SEED), lv.verify_solver(solver, plane, 1, seed=SEED)):
        assert "has variance 0.22" in " ".join(str(result).split())


def test_a_claim_above_a_solvers_order_fails():
    result = lv.verify(adapters.torchsde("milstein"), SDE, 1.5, x0=0.3, seed=SEED)
    assert result.verdict == "fail"
    assert result.wrong_terms[1, 1, 1][0] == 0


class SumOfK(diffrax.Euler):
    minimal_levy_area = diffrax.AbstractSpaceTimeTimeLevyArea

    def step(self, terms, t0, t1, y0, args, solver_state, made_jump):
        y1 = y0 + terms.terms[1].contr(t0, t1, use_levy=True).K
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def test_the_space_time_time_area_is_that_of_diffraxs_own_path():
    """K = ∫(W(u) − uW(1))(½ − u)du on [0, 1]. Its deviation is 0.037, and a sum of 1,000 terms errs by 1e-4."""

    def area(W):
        u = np.linspace(0, 1, W.shape[-1])
        return np.trapezoid((W - u * W[..., -1:]) * (0.5 - u), u)

    tree = diffrax.VirtualBrownianTree(0, 1, 2**-11, (8,), jax.random.key(0), diffrax.SpaceTimeTimeLevyArea)
    W = np.asarray(jax.vmap(tree.evaluate)(np.linspace(0, 1, 1001))).T
    np.testing.assert_allclose(tree.evaluate(0.0, 1.0, use_levy=True).K, area(W), atol=1e-3)

    noise, brownian = lv.Brownian(2, 2000, 8, SEED), lv.SDE("0", "1", (-np.inf, np.inf))
    W = lv.solve(brownian, 0, 2, method="em", noise=noise).x
    K = lv.solve(brownian, 0, 2, 1, adapters.diffrax(SumOfK()), noise=noise).x[:, 1]
    np.testing.assert_allclose(K, area(W), atol=1e-3)


class TwoHalves(diffrax.Euler):
    def step(self, terms, t0, t1, y0, *rest):
        middle = super().step(terms, t0, (t0 + t1) / 2, y0, *rest)[0]
        return super().step(terms, (t0 + t1) / 2, t1, middle, *rest)


def test_a_solver_that_splits_its_steps_is_refused_when_it_asks():
    with pytest.raises(lv.InputError, match="only whole steps"):
        paths(adapters.diffrax(TwoHalves()))


class Implicit(diffrax.ImplicitEuler, diffrax.AbstractItoSolver):
    """Implicit in the noise too, so it is an Itô solver only where g is constant."""


def test_an_implicit_solver_gives_the_root_or_nan():
    def backward_euler(sde, x, dt, I):
        return (x + I[1]) / (1 + dt)

    linear, cubic = (lv.SDE(f, "1", (-np.inf, np.inf)) for f in ("-x", "-x^3"))
    newton = optimistix.Newton(1e-13, 1e-13)
    found = paths(adapters.diffrax(Implicit(root_finder=newton)), linear)
    np.testing.assert_allclose(found, paths(backward_euler, linear), rtol=0, atol=1e-12)

    hurried = adapters.diffrax(Implicit(root_finder=newton, root_find_max_steps=2))
    with pytest.warns(RuntimeWarning, match="NaN"):
        assert np.isnan(paths(hurried, cubic, 3, lv.Brownian(1, 1, 4, SEED))[:, 1]).all()


@pytest.mark.parametrize(
    "adapted", [adapters.diffrax(diffrax.ShARK()), adapters.torchsde("srk", noise_type="additive")], ids=str
)
def test_a_solver_for_additive_noise_refuses_a_g_that_varies(adapted):
    with pytest.raises(lv.InputError, match="constant"):
        paths(adapted)


def test_a_function_of_your_own_runs_even_under_a_name_of_sdeints():
    def itoEuler(f, G, y0, tspan, dW, I, weight=0):
        return y0 + np.cumsum(np.vstack([[0], dW + weight * I[:, 0]]), axis=0)

    found = paths(adapters.sdeint(itoEuler, weight=2), lv.SDE("0", "1", (-np.inf, np.inf)))
    dW = NOISE.integrals(10, 1)[1,]
    np.testing.assert_allclose(np.diff(found), dW + dW**2 - 0.1, rtol=0, atol=1e-14)


@pytest.mark.filterwarnings("ignore:.*inf or NaN")
@pytest.mark.parametrize("name", ["itoEuler", "itoSRI2", "stratHeun", "stratSRS2"])
def test_sdeints_paths_are_the_same_together_as_alone_even_if_one_blows_up(name):
    function, sde = getattr(sdeint, name), lv.SDE("-x^3", "sqrt(1 + x^2)/2", (-np.inf, np.inf))
    together = adapters.sdeint(function)
    alone = adapters.sdeint(
        lambda f, G, y0, t, dW: function(f, G, y0, t, dW=dW), together.calculus
    )  # for one noise, sdeint's own double integrals are exact
    x0 = np.r_[1e3, np.full(39, 0.3)]
    found = paths(together, sde, x0)
    assert list(np.isfinite(found[:, -1])) == [False] + [True] * 39
    np.testing.assert_allclose(found[1:], paths(alone, sde, x0)[1:], rtol=0, atol=1e-14)


def test_the_options_of_the_two_step_scheme_are_passed_on():
    """With γ = 0 and α₂ = 1 it is backward Euler, after an explicit first step."""
    adapted = adapters.sdeint("stratKP2iS", gam=0, al2=1, rtol=1e-6)
    x = paths(adapted, lv.SDE("-x", "1", (-np.inf, np.inf)))
    dW = NOISE.integrals(10, 1)[1,]
    np.testing.assert_allclose(x[:, 2:], (x[:, 1:-1] + dW[:, 1:]) / 1.1, rtol=0, atol=1e-9)


def test_a_path_is_nan_if_the_two_step_schemes_equation_has_no_root():
    with pytest.warns(RuntimeWarning, match="NaN"):
        x = paths(
            adapters.sdeint("stratKP2iS"), lv.SDE("x^2", "1/100", (-np.inf, np.inf)), np.tile([0, 20], 20)
        )
    assert list(np.isnan(x[:, -1])) == [False, True] * 20


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (partial(adapters.diffrax, "Euler"), "must be an SDE solver"),
        (partial(adapters.diffrax, diffrax.Tsit5()), "not marked"),
        (partial(adapters.diffrax, diffrax.ImplicitEuler()), "not marked"),
        (partial(adapters.diffrax, diffrax.HalfSolver), "needs arguments"),
        (partial(adapters.diffrax, diffrax.HalfSolver(diffrax.Euler())), "twice as many"),
        (partial(adapters.diffrax, diffrax.QUICSORT()), "Langevin"),
        (partial(adapters.torchsde, "rk4"), "not one of torchsde's"),
        (partial(adapters.torchsde, "adjoint_reversible_heun"), "not one of torchsde's"),
        (partial(adapters.torchsde, "heun", "ito"), "no form"),
        (partial(adapters.torchsde, "srk", adaptive=True), "only whole steps"),
        (partial(adapters.torchsde, "srk", grad_free=True), "grad_free=True is not an option"),
        (partial(adapters.torchsde, "srk", noise_type="general"), "noise_type='general'"),
        (partial(adapters.torchsde, "milstein", nonsense=3), "nonsense=3 is not an option"),
        (partial(adapters.torchsde, "milstein", grad_free="no"), "True or False"),
        (partial(adapters.sdeint, sdeint.itoint), "must be one of sdeint's"),
        (partial(adapters.sdeint, "rk4"), "must be one of sdeint's"),
        (partial(adapters.sdeint, "itoEuler", "stratonovich"), "no form"),
        (partial(adapters.sdeint, "itoSRI2", Imethod=sdeint.Iwik), "not an option"),
        (partial(adapters.sdeint, "stratKP2iS", rtol=-1), "rtol=-1"),
        (partial(adapters.sdeint, lambda f, G, y0, t, dW: y0), "Pass calculus"),
    ],
)
def test_what_cannot_be_adapted_is_refused_with_its_cause(call, cause):
    with pytest.raises(lv.InputError, match=cause):
        call()
