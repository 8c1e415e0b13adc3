"""Wrong terms in pictures and in words: each coefficient as it was found, beside the equation's."""

from collections.abc import Iterator

from litverify._report.contents import Figure
from litverify._solver.core.multi_indices import Word, label
from litverify._verifier.terms.expansion import Expansion

_MOST = 4
"""The terms that are drawn, lowest weight first."""
_CLOSED_FORMS: dict[Word, str] = {
    (0,): "Δt",
    (0, 0): "Δt²/2",
    (1,): "ΔB",
    (1, 1): "(ΔB² − Δt)/2",
    (1, 1, 1): "(ΔB³ − 3ΔtΔB)/6",
}


def spelled(word: Word, noises: int) -> str:
    """I_(1,0) = ∫∫dB dt."""
    letters = set(word) - {0}
    names = {0: "dt"} | {j: "dB" + "₀₁₂₃₄₅₆₇₈₉"[j] * (noises > 1) for j in letters}
    plain = tuple(min(letter, 1) for letter in word)
    if len(letters) < 2 and plain in _CLOSED_FORMS:
        return f"{label(word)} = {_CLOSED_FORMS[plain].replace('B', names[max(word)][1:])}"
    return f"{label(word)} = {'∫' * len(word)}{' '.join(names[letter] for letter in word)}"


def term_figures(expansion: Expansion, names: tuple[str, ...]) -> Iterator[Figure]:
    """Over the states that were tried. `names` are those of the equation's states."""
    for fault in [fault for fault in expansion.faults if fault.word][:_MOST]:
        word = fault.word or ()
        rows = {fault.point.state: (fault.found, fault.expected, 0.0)}
        for probe in () if expansion.memory else expansion.probes:
            if probe.point.component == fault.point.component:
                error, least = probe.errors_of(fault.level, fault.level > expansion.top)[word]
                rows[probe.point.state] = probe.point.exact[word] + error, probe.point.exact[word], least
        system = fault.point.component is not None
        states = sorted(rows, key=lambda state: rows[state][1] if system else state)
        found, expected, bars = zip(*(rows[state] for state in states), strict=True)
        of = f" in {names[fault.point.component or 0]}" if system else ""
        yield {
            "kind": "coefficient",
            "caption": f"The coefficient of {spelled(word, fault.point.noises)}{of}, as the code has it and as the "
            "equation does, at each state that was tried. The lower panel shows the difference.",
            "along": "the states that were tried" if system else names[0],
            "quantity": f"coefficient of {label(word)}{of}",
            "x": list(range(1, len(states) + 1)) if system else states,
            "found": found,
            "expected": expected,
            "bars": bars,
            "band": [0.0] * len(states),
            "wrong": True,
        }
