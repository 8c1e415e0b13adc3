"""Which of the usual slips give the wrong terms that were found, at every state that was tried."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word, of_weight, weight
from litverify._systems.system import fields_of, state_names
from litverify._verifier.causes import Place, Slip, Step, likeliest, slips
from litverify._verifier.findings import Fact
from litverify._verifier.terms.expansion import Expansion
from litverify._verifier.terms.points import State
from litverify._verifier.terms.subject import Subject

_CLOSE = 0.01
"""A slip must foretell an error to this share of it, beside the uncertainty. Neighbouring slips differ by far more."""
_MOST_LEFT = 0.25
"""And whatever the uncertainty, it must leave no more than this share of the first error that was found."""
_CUBIC = 2e-3
"""On such a step, the cubic term of Heun's scheme or of an exponential is over 1% of the quadratic one."""
_FEWEST_STATES = 3
"""A factor that is fitted to fewer fits nearly anything."""


def place_of(expansion: Expansion, states: list[State]) -> Place:
    """These states, at the time of its single steps."""
    subject = expansion.steps.subject
    names = state_names(subject.equation)
    x = np.array(states).reshape(-1, len(names)).T
    t = np.full(len(states), subject.probed.span[0])
    return Place(
        fields_of(subject.probed), names, x, t, subject.t0, np.flatnonzero((x > 0).all(axis=1)).tolist()
    )


class _Table:
    """Each coefficient of each component, at every state at which all are known. Arrays are shaped (d, states)."""

    def __init__(self, expansion: Expansion) -> None:
        self.first = expansion.faults[0]
        equation = expansion.steps.subject.probed
        names = state_names(equation)
        rows = expansion.measured()
        states = [state for state, own in rows.items() if len(own) == len(names)]
        self.found: dict[Word, Array] = {}
        self.right: dict[Word, Array] = {}
        self.least: dict[Word, Array] = {}
        """The least error that counts."""
        for word in rows[states[0]][0] if states else ():
            columns = np.array([[row[word] for row in rows[state]] for state in states]).T
            self.found[word], self.right[word], self.least[word] = columns
        self.place = place_of(expansion, states)
        self.letters = range(1, equation.noises + 1)

    @property
    def step(self) -> Step:
        """As it was found. What was not measured is taken to be right."""
        f, g, _ = self.place.right
        g = np.stack([self.found.get((j,), g[:, j - 1]) for j in self.letters], axis=1)
        if (1, 1) not in self.found:
            return Step(f, g)
        doubles = np.array([[self.found[i, j] for j in self.letters] for i in self.letters])
        return Step(self.found[0,], g, doubles.transpose(2, 0, 1, 3))

    def foretold(self, step: Step) -> dict[Word, Array]:
        terms: dict[Word, Array] = {(j,): step.g[:, j - 1] for j in self.letters}
        terms[0,] = step.f
        if step.doubles is not None:
            terms |= {(i, j): step.doubles[:, i - 1, j - 1] for i, j in product(self.letters, repeat=2)}
        return terms

    def fits(self, foretold: dict[Word, Array]) -> bool:
        """Whether these coefficients are those found, and account for the first wrong one."""
        word = self.first.word or ()
        if word not in foretold or word not in self.found:
            return False
        left = np.linalg.norm(self.found[word] - foretold[word])
        if not left < _MOST_LEFT * np.linalg.norm(self.found[word] - self.right[word]):
            return False
        return all(
            (
                np.abs(self.found[word] - own) <= self.least[word] + _CLOSE * np.abs(own - self.right[word])
            ).all()
            for word, own in foretold.items()
            if word in self.found
        )


def causes(expansion: Expansion, subject: Subject) -> list[Fact]:
    """Those that fit, the likeliest first. A fault in one step of a run is none of them."""
    if not expansion.faults[0].word or expansion.faults[0].step:
        return []
    table = _Table(expansion)
    if not table.found:
        return []
    can_fit = table.place.t.size >= _FEWEST_STATES
    has_wrong_drift = any(fault.word == (0,) for fault in expansion.faults)

    def testable(slip: Slip) -> bool:
        if slip.covariance is not None:  # it foretells no coefficient
            return False
        if slip.step.doubles is not None and (0,) in table.found and (1, 1) not in table.found:
            return False
        moves_drift = slip.step.f is not table.place.right.f
        return not slip.fitted or (can_fit and (has_wrong_drift or not moves_drift))

    with np.errstate(all="ignore"):
        candidates = filter(testable, slips(table.place, table.step, _is_quadratic(subject, expansion)))
        fits = [slip for slip in candidates if table.fits(table.foretold(slip.step))]
        if not fits and can_fit:
            return [Fact("causes.fits", cause=cause) for cause in _of_timing(table)]
    return likeliest(fits)


def _is_quadratic(subject: Subject, expansion: Expansion) -> bool:
    """Whether a long step from x0 is a polynomial of degree 2 in its increments."""
    normals = subject.rule(1, False).normals
    moves = subject.step(np.array([subject.x0]), float(expansion.steps.s[0]) ** 2, normals)[0]
    terms = [np.ones(normals.count), *normals.increments]

    def rest(basis: list[Array]) -> float:
        design = np.transpose(basis)
        return float(np.linalg.norm(moves - design @ np.linalg.pinv(design) @ moves))

    return rest([a * b for a, b in combinations_with_replacement(terms, 2)]) < _CUBIC * rest(terms)


def _of_timing(table: _Table) -> Iterator[Fact]:
    """f or g that is taken at t + c·Δt adds c·∂f/∂t·Δt², or c·∂g/∂t·Δt·ΔB, and nothing else of that weight."""
    first = table.first.word or ()
    if weight(first) not in (3, 4):
        return
    f_rate, g_rate = (field.rate.by_rows(table.place.x, table.place.t) for field in table.place.fields)
    # Δt·ΔB = I_(0,1) + I_(1,0), but a scheme may also leave out the part of I_(0,1) alone.
    shapes: list[tuple[str, dict[Word, Array]]] = [("∂f/∂t", {(0, 0): f_rate})]
    for pairs in ([(0, 1), (1, 0)], [(0, 1)]):
        shapes.append(("∂g/∂t", {(a * j, b * j): g_rate[:, j - 1] for j in table.letters for a, b in pairs}))
    for part, terms in shapes:
        if first in terms and terms[first].any():
            times = np.vdot(table.found[first] - table.right[first], terms[first]) / np.vdot(
                *[terms[first]] * 2
            )
            words = [word for word in of_weight(weight(first), len(table.letters)) if word in table.found]
            if table.fits({word: table.right[word] + times * terms.get(word, 0) for word in words}):
                yield Fact("causes.timing", times=times, part=part)
                return
