"""Generated equations that are all distinct and cover each kind, and their place in the report."""

import hypothesis
from common import DEEP, SEED, examples
from hypothesis import Phase, assume, find, given, settings

from litverify._report.contents import Table
from litverify._solver.equation.sde import equation_of
from litverify.strategies import equations

EVERY_PAIR = [(lower, upper) for lower in range(1, 5) for upper in range(1, 5)]


def simplest(strategy):
    """What it shrinks to, which is also the first example that Hypothesis tries with any seed."""
    return find(strategy, lambda _: True, settings=settings(derandomize=True, phases=[Phase.generate]))


def formulas(drawn):
    """What tells equations apart, given one or its `Problem`."""
    sde = getattr(drawn, "sde", drawn)
    return *equation_of(sde).text, sde.domain


def on_distinct(check, kinds, each):
    """(kind, example, check(example)) for `each` examples of each kind's strategy. A failure shrinks.

    Hypothesis starts with the simplest example and often repeats itself. Neither counts here.
    """
    found = {}
    for kind, strategy in kinds.items():
        plainest = formulas(simplest(strategy))

        @examples(each)
        @given(strategy)
        def holds(drawn):
            assume(formulas(drawn) != plainest and formulas(drawn) not in found)  # noqa: B023
            found[formulas(drawn)] = kind, drawn, check(drawn)  # noqa: B023

        (holds if DEEP else hypothesis.seed(f"{SEED} {check.__name__} {kind}")(holds))()
    return list(found.values())


def with_multiplicities(pair):
    """Equations have a drift, unless both multiplicities are the same."""
    return equations(multiplicities=pair, drift=pair[0] != pair[1])


def on_equations(check, pairs, each):
    """(multiplicities, equation, check(equation)) for `each` equations with each pair of multiplicities."""
    return on_distinct(check, {pair: with_multiplicities(pair) for pair in pairs}, each)


def assert_coverage(found, least):
    plainest = {formulas(simplest(with_multiplicities(pair))) for pair in {pair for pair, *_ in found}}
    assert len({formulas(sde) for _, sde, _ in found} - plainest) == len(found) >= least
    assert [{pair[side] for pair, *_ in found} for side in (0, 1)] == [{1, 2, 3, 4}] * 2
    assert sum(equation_of(sde).text[0] != "0" for _, sde, _ in found) > len(found) / 2


def table_of(found, header, cells):
    """A row for each equation, with cells(its result) under `header`."""
    rows = [
        ["{}, {}".format(*pair), *cells(result), str(equation_of(sde).chart), *equation_of(sde).text]
        for pair, sde, result in found
    ]
    return Table(f"{len(rows)} generated equations", ["multiplicities", *header, "domain", "f", "g"], rows)
