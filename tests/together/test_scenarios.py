"""The properties of `scenario_properties`, on runs whose features are drawn together."""

from dataclasses import replace

import pytest
import scenario_properties as holds
from hypothesis import find, given, settings

from litverify.strategies import Scenario, scenarios

pytestmark = [pytest.mark.litverify("Runs whose features meet"), pytest.mark.filterwarnings("error")]


@given(scenarios())
def test_every_property_holds(run):
    """They share its law and its tables."""
    for check in holds.PROPERTIES:
        check(run)


def scenario(family, start, duration, *courses, scale=1, shift=0, rate=1, t0=0, **params):
    return Scenario(
        family, tuple(params.items()), start, duration, *courses or ["constant"] * 2, scale, shift, rate, t0
    )


TELLING = {
    "a drift that overflows": (
        scenario("a double well", 1, 1, a=0, c=1),
        holds.the_long_run_is_the_same_in_other_units,
    ),
    "a sticky end": (scenario("a power of ¼", 0.1, 1, a=0.2, k=1, c=1), holds.the_mean_solves_its_ode),
    "rare mutation, in a mirror": (
        scenario("mutation and selection", 0.5, 1, scale=-1, shift=1, a=2, k=1e-5, c=1),
        holds.the_long_run_is_the_same_in_other_units,
    ),
    "late growth": (
        scenario("SIS", 1e-10, 1, "late", "constant", a=5, k=0, c=1),
        holds.the_law_converges_and_knows_its_error,
    ),
    "far below capacity": (
        scenario("logistic branching", 1, 1, a=1, k=1e6, c=1),
        holds.the_law_converges_and_knows_its_error,
    ),
    "a rare hit in large units": (
        scenario("a leaky neuron", 0, 0.05, "constant", "season", scale=-1e4, rate=1e-4, a=2, c=1),
        holds.the_law_is_the_same_in_other_units,
    ),
    "a sticky end that is seldom reached": (
        scenario("a power of 0.4", 1, 1, "constant", "jump", a=1, k=0.3, c=0.5),
        holds.the_law_converges_and_knows_its_error,
    ),
    "time in f": (
        scenario("Ornstein–Uhlenbeck", 0, 1, "season", "constant", a=1, k=1, c=1),
        holds.every_view_agrees_with_the_paths,
    ),
    "time in g": (
        scenario("SIS", 0.5, 2.5, "constant", "season", a=2, k=0, c=1),
        holds.every_view_agrees_with_the_paths,
    ),
    "times that stop short": (
        scenario("a leaky neuron", 0, 1, a=2, c=1),
        holds.hit_times_run_to_T_whichever_times_are_saved,
    ),
    "terms that cancel at an end": (
        replace(
            scenario("selection", 0.5, 1, "hold", "season", rate=1e-4, a=2, c=2), calculus="stratonovich"
        ),
        holds.paths_have_the_law,
    ),
}
"""Scenarios on which one property tells a particular slip. `faults.py` plants several of those."""


@pytest.mark.parametrize("name", TELLING)
def test_a_telling_scenario(name):
    run, check = TELLING[name]
    check(run)


def test_a_scenario_shrinks_to_a_plain_one():
    simplest = find(scenarios(), lambda run: True, settings=settings(derandomize=True))
    assert simplest == Scenario("Ornstein–Uhlenbeck", (("a", 1), ("k", 1), ("c", 0.5)), 0, 1)
    assert (simplest.sde.f(0.25), simplest.sde.g(7)) == (0.75, 0.5)
