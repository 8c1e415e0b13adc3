"""The properties of `scenario_properties`, on runs whose features are drawn together."""

import pytest
import scenario_properties as holds
from common import slow
from hypothesis import find, given, settings

from litverify.strategies import Scenario, scenarios

pytestmark = [pytest.mark.litverify("Runs whose features meet"), pytest.mark.filterwarnings("error")]


@given(scenarios())
def test_every_property_holds(run):
    """They share its law and its tables. With time, the one on other starts is among the expected failures."""
    for check in holds.PROPERTIES:
        if not (run.timed and check is holds.a_path_is_the_same_beside_other_starts):
            check(run)


@slow
@pytest.mark.parametrize("check", holds.PROPERTIES)
@given(scenarios(timed=False, linear=True))
def test_each_holds_where_the_mean_is_known(check, run):
    check(run)


def test_a_scenario_shrinks_to_a_plain_one():
    simplest = find(scenarios(), lambda run: True, settings=settings(derandomize=True))
    assert simplest == Scenario("Ornstein–Uhlenbeck", (("a", 1), ("k", 1), ("c", 0.5)), 0, 1)
    assert (simplest.sde.f(0.25), simplest.sde.g(7)) == (0.75, 0.5)
