"""Generated equations that cover each multiplicity of g's root at either end, and their place in the report."""

import hypothesis
from common import DEEP, SEED, examples
from hypothesis import given

from litverify._report.contents import Table
from litverify._solver.equation.sde import equation_of
from litverify.strategies import equations

EVERY_PAIR = [(lower, upper) for lower in range(1, 5) for upper in range(1, 5)]


def on_equations(check, pairs, each):
    """(multiplicities, equation, check(equation)) for `each` equations with each pair of multiplicities.

    A failure shrinks. Equations have a drift, unless both multiplicities are the same.
    """
    found = {}
    for lower, upper in pairs:

        @examples(each)
        @given(equations(multiplicities=(lower, upper), drift=lower != upper))
        def holds(sde):
            found[repr(sde)] = (lower, upper), sde, check(sde)  # noqa: B023

        (holds if DEEP else hypothesis.seed(f"{SEED} {check.__name__} {lower} {upper}")(holds))()
    return list(found.values())


def assert_coverage(found, least):
    assert len(found) >= least
    assert [{pair[side] for pair, *_ in found} for side in (0, 1)] == [{1, 2, 3, 4}] * 2
    assert sum(equation_of(sde).text[0] != "0" for _, sde, _ in found) > len(found) / 2


def table_of(found, header, cells):
    """A row for each equation, with cells(its result) under `header`."""
    rows = [
        ["{}, {}".format(*pair), *cells(result), str(equation_of(sde).chart), *equation_of(sde).text]
        for pair, sde, result in found
    ]
    return Table(f"{len(rows)} generated equations", ["multiplicities", *header, "domain", "f", "g"], rows)
