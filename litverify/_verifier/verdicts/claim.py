"""What is claimed of some code."""

from numbers import Real
from typing import Any, NamedTuple

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import real, shown, whole
from litverify._solver.core.multi_indices import check_order
from litverify._verifier.convergence.study import check_levels
from litverify._verifier.terms import weak_order

SYSTEM_ORDER = 1.5
"""The highest strong order that is tested for systems."""


class Claim(NamedTuple):
    """What is asked of the code, and the sizes that the caller chose."""

    order: float | None
    weak_order: float | None
    levels: list[int] | None
    paths: int | None
    keep_domain: bool
    by_paths: bool = False
    """Whether its own paths can be judged, which shows weak order 1 for a system too."""

    def for_systems(self) -> None:
        """Refuse what is not tested for them."""
        if (self.weak_order or 0) > (1 if self.by_paths else 0):
            raise InputError(
                "A weak order is tested on scalar equations alone, but for weak_order=1 by verify_solver. For a "
                "system, give order alone."
            )
        if (self.order or 0) > SYSTEM_ORDER:
            raise LimitError(
                f"order={self.order:g} is above {SYSTEM_ORDER:g}, the highest that is tested for systems."
            )
        if self.keep_domain:
            raise InputError("A system has no domain to keep: leave out keep_domain.")

    @classmethod
    def checked(
        cls, name: str, sde: Any, order: Any, weak: Any, steps: Any, paths: Any, keep_domain: Any
    ) -> "Claim":
        if isinstance(sde, Real):
            raise InputError(
                f"The second argument is the equation. To claim that order, write order={shown(sde)}."
            )
        if order is None and weak is None:
            raise InputError(
                f"Give the strong order that {name} should have, such as order=1, or its weak_order."
            )
        if weak is not None and real("weak_order", weak) > weak_order.HIGHEST:
            raise LimitError(
                f"weak_order={weak:g} is above {weak_order.HIGHEST:g}, the highest that can be told."
            )
        return cls(
            None if order is None else check_order(order),
            None if weak is None else check_order(weak, "weak_order"),
            None if steps is None else check_levels(steps),
            None if paths is None else whole("paths", paths),
            bool(keep_domain),
        )
