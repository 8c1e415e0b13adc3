"""What every method declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Breach
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.stepping import Stepper
from litverify._solver.equation.equation import Equation


@dataclass(frozen=True)
class Method(ABC):
    """A scheme, whatever the equation."""

    name: str
    order: float | None
    """The strong order under its assumptions; None for a user's function."""

    calculus = "ito"
    whole_path = False
    built_in = True
    """Whether its name says all that it does."""
    compiled = True
    """Whether its steps release the GIL."""
    proved = False
    """Whether the paper proves its order."""
    halves = False
    """Whether it halves a step that is too long."""
    stable = False
    """Whether a start where the equation is stiff does it no harm."""
    transformed = False
    """Whether it steps Y = Φ(X)."""
    stored = 1
    """How many of `Values` a solution keeps: x, then y, and u only where y does not determine it."""

    @property
    def words(self) -> tuple[Word, ...]:
        """The random integrals that it reads, in the order of a tile's first rows."""
        return ((1,),)

    @abstractmethod
    def formula(self, latex: bool) -> str:
        """One step, as text or as LaTeX."""

    @abstractmethod
    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        """Paths that are to run for a time T, from one start or from one a path."""

    def breaches(self, equation: Equation) -> list[Breach]:
        """Why it does not apply to this equation; empty if it does."""
        return []

    def stiffness(self, equation: Equation) -> float:
        """It is defined only for steps shorter than one over this."""
        return 0.0

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        """The steps in a unit of time that keep its law right near each x, over a time T. Zero if not known."""
        return np.zeros(x.shape)

    def loosened(self, factor: float) -> "Method":
        """The method that halves only those steps that are `factor` times as long."""
        return self

    def allowing(self, halvings: float) -> "Method":
        """The method that gives up on a path after this many halvings."""
        return self

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        """The time scale of its error, and the size of its coefficient of I_(1,1,0). They set how fine its noise is."""
        return T, T**-1.5

    def check_step(self, equation: Equation, x0: Array, h: float, T: float) -> None:  # noqa: B027
        """Refuse steps of length h, from x0 over a time T, if it is not defined for them."""

    def prepared(self, equation: Equation, x0: Array, paths: int, T: float, steps: int) -> "Method":
        """The method, once it is known to be defined on this grid and all that it needs is known."""
        self.check_step(equation, x0, T / steps, T)
        return self
