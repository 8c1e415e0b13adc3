"""Slips that the paths' slope hides, and right code that looks as if it had one."""

import re
from functools import partial

import known_solvers as solvers
import numpy as np
import pytest
from common import SEED, slow, some
from known_schemes import euler, milstein, taylor
from scipy.special import ndtri

import litverify as lv
from litverify._verifier.verdicts.built_in import BUILT_IN

pytestmark = pytest.mark.litverify("The verifier")
SDE, X0, _ = BUILT_IN[0]
verify = partial(lv.verify, sde=SDE, x0=X0, seed=SEED)
whole = partial(lv.Scheme, whole_path=True)


def text_of(result):
    return " ".join(str(result).split())


def written(correction=lambda x: 1, dtype=np.float64, bound=lambda dt: np.inf, size=lambda g: g):
    def step(sde, x, dt, I):
        x, dB = x.astype(dtype), np.clip(I[1], -bound(dt) * dt**0.5, bound(dt) * dt**0.5).astype(dtype)
        f, g, slope = (value.astype(dtype) for value in (sde.f(x), sde.g(x), sde.g(x, 1)))
        return x + f * dt + size(g) * dB + correction(x) * g * slope * (dB * dB - dt) / 2

    return step


SLIPS = {
    "float32, 1% off": (written(lambda x: 1.01, np.float32), 1, r"I_\(1,1\) is .*\+(0\.9|1\.0).*7 digits"),
    "a float32 tableau": (solvers.sriw1(reach=1.45, dtype=np.float32), 1.5, r"I_\(1,0\) is .*\(-3\."),
    "clipped at 4": (written(bound=lambda dt: 4), 1, "ΔB is 4.1 deviations out.*clipped"),
    "no correction below −0.5": (written(lambda x: x >= -0.5), 1, r"I_\(1,1\) is 0,.*to -0\.5"),
    "1/N for T/N": (whole(solvers.loop(milstein, length=lambda t: 1 / (t.size - 1))), 1, "1/N long"),
    "T/n for T/(n − 1)": (whole(solvers.loop(milstein, length=lambda t: t[-1] / t.size)), 1, "T/n long"),
    "Adams–Bashforth, 0.49": (whole(solvers.adams_bashforth(0.49)), 0.5, r"I_\(0\) is .*\+1\.00%"),
    "BDF2, 0.33": (whole(solvers.bdf2(0.33)), 0.5, r"I_\(1\) is .*\+0\.50%"),
    "two steps, 10% short": (whole(solvers.adams_bashforth(correction=0.9)), 1, r"I_\(1,1\) is .*-10\.00%"),
    "an Euler start": (whole(solvers.loop(solvers.sriw1(), euler)), 1.5, r"first step.*I_\(1,1\) is 0,"),
}
SOUND = {
    "float32": (written(dtype=np.float32), 1),
    "eight decimals": (lambda *args: np.round(milstein(*args), 8), 1),
    "a bound that grows as advised": (written(bound=lambda dt: (4 * abs(np.log(dt))) ** 0.5), 1),
    "BDF2": (whole(solvers.bdf2()), 0.5),
    "an Euler start at order 1": (whole(solvers.loop(milstein, euler)), 1),
    "reversible Heun": (whole(solvers.reversible_heun, calculus="stratonovich"), 0.5),
}


@pytest.mark.parametrize(
    "name", some(SLIPS, "float32, 1% off", "clipped at 4", "T/n for T/(n − 1)", "BDF2, 0.33")
)
def test_a_hidden_slip_fails_with_its_cause(name):
    scheme, order, cause = SLIPS[name]
    result = verify(scheme, order=order, paths=20)
    assert result.verdict == "fail"
    assert re.search(cause, text_of(result)), result


@slow
@pytest.mark.parametrize("name", some(SOUND, "float32", "BDF2"))
def test_its_right_neighbour_passes(name):
    scheme, order = SOUND[name]
    result = verify(scheme, order=order)
    assert (result.verdict, result.wrong_terms) == ("pass", {}), result


def test_a_built_in_equation_has_a_negative_g():
    assert "seems to use |g|" in text_of(lv.verify(written(size=abs), order=1, paths=20, seed=SEED))


def test_what_was_not_tested_comes_first_and_is_stored(tmp_path):
    result = verify(lambda *args: np.round(solvers.sriw1()(*args), 4), order=1.5, paths=20)
    assert result.wrong_terms == {}
    assert re.match(r"Not tested: .*as it works to about [34] digits", text_of(str(result).split("\n", 1)[1]))
    assert result.untested[0] in result.write(tmp_path).read_text("utf-8")


def test_taming_by_the_number_of_steps_is_no_fault_but_hides_the_terms():
    def tamed(sde, x0, t, I):
        def step(sde, x, dt, I):
            return x + sde.f(x) * dt / (1 + np.abs(sde.f(x)) / t.size**0.5) + sde.g(x) * I[1]

        return solvers.loop(step)(sde, x0, t, I)

    result = verify(whole(tamed), order=0.5)
    assert result.verdict == "pass"
    assert "depends on the number of steps" in result.untested[0]


def test_a_step_that_draws_its_own_noise_is_sent_to_verify_solver_where_it_passes():
    def step(sde, x, dt, I):
        return euler(sde, x, dt, {1: np.random.normal(0, dt**0.5, x.shape)})  # noqa: NPY002

    def run(sde, x0, dt, steps, paths):
        x = [np.full(paths, x0)]
        for _ in range(steps):
            x.append(step(sde, x[-1], dt, None))
        return np.transpose(x)

    result = verify(step, order=0.5)
    assert (result.verdict, result.wrong_terms) == ("inconclusive", {})
    assert "verify_solver" in text_of(result)
    assert lv.verify_solver(run, SDE, 0.5, X0, seed=SEED).verdict == "pass"


def platen(noise):
    return lambda sde, x, dt, I: solvers.platen_weak(sde.f, sde.g, x, dt, dt**0.5 * noise(I[1] / dt**0.5))


WEAK = {
    "Euler": (euler, 1),
    "Milstein": (milstein, 1),
    "Taylor 1.5": (taylor(1.5), 2),
    "Platen": (platen(lambda z: z), 2),
    "Platen on three points": (platen(lambda z: 3**0.5 * np.sign(z) * (np.abs(z) > ndtri(5 / 6))), 2),
    "Platen on two points": (platen(np.sign), 1),
    "Ninomiya–Victoir": (solvers.ninomiya_victoir, 2),
    "SRIW1": (solvers.sriw1(), 1.5),  # see the next test
}


@pytest.mark.parametrize("name", some(WEAK, "Euler", "Platen on three points", "SRIW1"))
def test_a_weak_order_passes_and_half_an_order_more_fails(name):
    scheme, order = WEAK[name]
    right, more = (verify(scheme, weak_order=claim) for claim in (order, order + 0.5))
    assert (right.verdict, right.weak_order, right.weak_interval) == ("pass", order, (order, order))
    assert more.verdict == "fail"
    assert "its strong order" in right.untested


def test_sriw1_has_weak_order_1_5_as_its_mean_square_is_off_by_h_to_the_2_5():
    """For g = 1 + x³/6 from 0, E X² = h + O(h³). The tableau's weights on g‴ add 2·(−½ + ¼)/6·h^2.5."""
    (z, weights), h = np.polynomial.hermite_e.hermegauss(12), 1e-4
    dB, area = np.meshgrid(z * h**0.5, z * (h**3 / 12) ** 0.5)
    I = {(1,): dB, (1, 0): dB * h / 2 + area, (1, 1): (dB**2 - h) / 2, (1, 1, 1): dB * (dB**2 - 3 * h) / 6}
    x = solvers.sriw1()(lv.SDE("0", "1 + x^3/6", (-1, 1)), 0 * dB, h, I)
    assert (weights @ x**2 @ weights / (2 * np.pi) - h) / h**2.5 == pytest.approx(-1 / 12, rel=0.05)


@slow
def test_rare_paths_that_blow_up_even_on_the_finest_grids_are_set_aside_and_named():
    """Reversible Heun has order ½, and an unstable mode that strong noise excites on about one path in a hundred."""
    scheme = whole(solvers.reversible_heun, calculus="stratonovich")
    result = lv.verify(scheme, lv.models.allen_cahn(1), 0.5, x0=0.3, seed=SEED)
    assert result.verdict == "pass"
    assert any("the worst 2% of its paths" in text for text in result.untested)
