"""An equation's state, calculus and parameters."""

import math
import pickle

import pytest
import sympy

import litverify as lv
from litverify._solver.equation.reading import arithmetic
from litverify._solver.methods.names import by_name

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LINE, RATES = ("-inf", "inf"), {"kappa": 2, "theta": 1}


@pytest.mark.parametrize(
    "f", ["kappa*(theta - r)", "κ(θ − r(t))", "2 - 2r_t", 2 - 2 * sympy.Symbol("r"), lambda r: 2 - 2 * r]
)
def test_the_state_can_have_any_name(f):
    sde = lv.SDE(f, "kappa*theta", LINE, RATES, state="r")
    assert sde.f(0.25) == eval(repr(sde), {"SDE": lv.SDE, "inf": math.inf}).f(0.25) == 1.5


def test_a_state_that_is_not_declared_is_pointed_out():
    with pytest.raises(lv.ExpressionError, match=r"give state='r'\.$"):
        lv.SDE("kappa*(theta - r)", "1", LINE, RATES)
    with pytest.warns(UserWarning, match="give state='r' and take it out of params"):
        lv.SDE("kappa*(theta - r)", "1", LINE, RATES | {"r": 0.03})
    assert lv.SDE("mu", "1", LINE, RATES | {"r": 0, "mu": "kappa*(theta - r)"}).f(5.0) == 2


def test_a_stratonovich_drift_gains_half_of_g_times_its_slope():
    sde = lv.SDE("0", "s*V", (0, "inf"), {"s": 2}, state="V", calculus="Stratonovich")
    assert sde.f(3.0) == eval(repr(sde), {"SDE": lv.SDE, "inf": math.inf}).f(3.0) == 6
    assert sde.with_params(s=4).f(3.0) == 24


def test_parameters_use_each_other_in_any_order_and_follow_a_change():
    params = {"beta": "R₀*gamma", "gamma": "1/4", "R₀": 2, "N": "10R0"}
    sde = lv.SDE("beta*I", "1", "(0, max(N, 1))", params, "Mine", ends="reflect", state="I")
    new = sde.with_params(R0=3)
    assert (sde.f(1.0), sde.domain, new.f(1.0), new.domain) == (0.5, (0, 20), 0.75, (0, 30))
    assert (new.name, new.ends, new.state) == ("Mine", sde.ends, "I")
    assert pickle.loads(pickle.dumps(new)).with_params(gamma="1/2").f(1.0) == 1.5
    with pytest.raises(lv.InputError, match=r"'gama' is not a parameter.*Did you mean 'gamma'"):
        sde.with_params(gama=1)


def test_a_function_is_traced_again_with_new_parameters():
    sde = lv.SDE(lambda x, k: k * x, lambda x: x, (0, 1), {"k": 1})
    assert sde.with_params(k=3).f(0.5) == 1.5
    with pytest.raises(lv.InputError, match="before pickling"):
        pickle.loads(pickle.dumps(sde)).with_params(k=3)


def test_named_models_do_not_warn_and_their_domains_follow_their_parameters():
    for name in lv.models.__all__:
        getattr(lv.models, name)()
    assert lv.models.sis_recovery().with_params(N=5).domain == (0, 5)
    assert lv.models.jacobi().with_params(a=-1).domain == (-1, 1)
    assert lv.models.drift_diffusion().with_params(a=2).domain == (-2, 2)


def test_an_unused_parameter_is_named():
    with pytest.warns(UserWarning, match="'sigam' is not used.*Did you mean 'sigma'") as caught:
        lv.SDE("0", "sigma*x", (0, 1), {"sigma": 1, "sigam": 2})
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"a": "b", "b": "2a"}}, "cycle: a uses b uses a"),
        ({"params": {"a": "2x"}}, "parameter a='2x'.*may not depend on x"),
        ({"params": {"a": "1/0"}}, "parameter a='1/0'"),
        ({"params": {"σ²": 1}}, "cannot name a parameter"),
        ({"params": {"R₀": 1, "R_0": 2}}, "are one name"),
        ({"params": {"V": 1}, "state": "V"}, "take it out of params"),
        ({"state": "a b"}, "state='a b' must be a name"),
        ({"calculus": "strat"}, "Did you mean 'stratonovich'"),
    ],
)
def test_a_bad_argument_is_named_with_its_cause(options, message):
    with pytest.raises(lv.InputError, match=message):
        lv.SDE("0", "1", (0, 1), **options)


@pytest.mark.parametrize("domain", ["(0, 1)", "[0,1]", "]0; 1[", " (0, 2/2] "])
def test_a_domain_can_be_written_as_an_interval(domain):
    assert lv.SDE("0", "x", domain).domain == (0, 1)


def test_arithmetic_reads_numbers_and_text():
    assert [arithmetic("dt", 2), arithmetic("dt", "1/252"), arithmetic("dt", "N/2", {"N": 3})] == [
        2,
        1 / 252,
        1.5,
    ]


def test_a_start_and_a_horizon_can_be_text():
    run = lv.solve(lv.models.sis_recovery(N=2), "N/4", "1/12", 4, "euler", seed=0)
    assert (run.x[0, 0], run.t[-1]) == (0.5, 1 / 12)


def test_a_method_can_be_spelt_out():
    names = {
        "Euler–Maruyama": "em",
        "tamed_euler": "te",
        "LIT 2 adaptive": "lit2-adaptive",
        "lamperti_implicit": "lamperti-implicit",
    }
    assert {typed: by_name(typed).name for typed in names} == names
