"""What halving asks of an equation's coefficients: `tagged.py` answers where they have no time, and `time/` else."""

from typing import Any, NamedTuple, Protocol

from litverify._base.compiled import inline, virtual
from litverify._base.inputs import Array
from litverify._solver.core.kernel import Places
from litverify._solver.core.lamperti import Transform
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Track
from litverify._solver.core.table import Table
from litverify._solver.ends.reachable import End
from litverify._solver.halving.step_size import BoundaryLayer

ACCEPT, HALVE, EXTEND = range(3)
"""The verdicts on a part of a step. With EXTEND, it takes the next level of tables to tell."""


class Bottom(NamedTuple):
    """Beyond this y, a part no longer than h is not halved."""

    y: float
    h: float


class Limits(NamedTuple):
    """What bounds the steps on one track, with one level of tables."""

    h: float
    """The grid's step."""
    looseness: float
    """Parts may be this many times as long as `step_size` allows."""
    longest: float
    low: float
    high: float
    """An Itô–Taylor step must land between these."""
    closed: tuple[bool, bool]
    """Whether each of those is final. If not, the next level of tables may go further."""
    layers: tuple[Bottom, Bottom]
    reachable: bool
    """Whether paths can reach some end."""
    period: float


class Tables(NamedTuple):
    """One level of them."""

    table: Table
    walls: tuple[bool, bool]
    """Whether they stop short of the domain for good, at the least y and at the greatest."""


class Parts(NamedTuple):
    """The named tuples that the kernels are handed."""

    rule: Any
    """For `take`. Its step fails wherever the whole of it is not accepted."""
    coefficients: Any
    """For `descend`. It has a `table`, and methods for the virtual pieces below."""
    ends: Any
    """None if no end can be reached."""


class Coefficients(Protocol):
    """Those of one equation and order."""

    transform: Transform
    order: float
    ends: tuple[End, ...]
    period: float
    speed: float
    """The most variance that Y's noise has in a unit of time."""
    words: tuple[Word, ...]
    """The rows of integrals that `advance` reads within a halved step."""

    def tables(self, level: int, halving: bool) -> Tables:
        """Without `halving`, the integrals are given, and a step is refused only if it is not stable."""

    def boundary_layer(self, side: int) -> BoundaryLayer:
        """At the lower (0) or upper (1) end in x, where Φ's range ends and paths cannot come."""

    def parts(self, track: Track, level: int, limits: Limits) -> Parts:
        """For the steps of this track."""

    def longest(self, y: Array) -> Array:
        """About the longest step that a path at each y could take. Infinite if that is not known."""


@inline
def strays(limits: Limits, y: float) -> bool:
    """Whether y lies outside the tables, or is NaN."""
    return not ((limits.low < y) & (y < limits.high))


@virtual
def begin_part(coefficients: Any, start: float, h: float) -> None:
    """Called once before each part of a step. The other pieces then speak of that part."""


@virtual
def judge(coefficients: Any, limits: Limits, places: Places, h: float, n: int) -> None:
    """Fill `places.verdicts`, for n points that have been placed."""
    raise NotImplementedError


@virtual
def advance(coefficients: Any, places: Places, integrals: Array, at: int, old: Array, new: Array) -> None:
    """The Itô–Taylor step from points that have been placed, on the integrals from column `at` on."""
    raise NotImplementedError


@virtual
def drift_over(coefficients: Any, h: float, y: float) -> float:
    """∫H(y, t)dt over the part."""
    raise NotImplementedError


@virtual
def noise_over(coefficients: Any, dB: float) -> float:
    """The noise of Y over the part, to first order."""
    return dB


@virtual
def steps_needed(coefficients: Any, cell: Any) -> float:
    """In a unit of time, from a cell that has been judged."""
    raise NotImplementedError
