"""Ways to write a value that Python's own formats lack."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from litverify._solver.core.chart import number
from litverify._solver.core.multi_indices import Word, label
from litverify._verifier.convergence.figures import fitted
from litverify._verifier.convergence.times import span_text
from litverify._verifier.terms.figures import spelled


def _state(x: Any, spec: str = "") -> str:
    """One number, or a system's in brackets."""
    values = np.ravel(x)
    if values.size == 1:
        return format(values[0], spec or ".6g")
    return f"({', '.join(format(value, spec or '.4g') for value in values)})"


def _found(pair: tuple[float, float]) -> str:
    """A coefficient as it was found, beside the right one."""
    found, expected = pair
    text = f"{found:.6g}, not {expected:.6g}"
    if not (found and expected):
        return text
    ratio = found / expected
    return f"{text} ({ratio - 1:+.2%})" if 0.8 < ratio < 1.2 else f"{text} (×{ratio:.3g})"


def _beside_ends(numbers: tuple[float, float, float]) -> str:
    """A state, with the digits that tell it from the two ends."""
    x, *ends = numbers
    return repr(float(x)) if number(x) in map(number, ends) else number(x)


def _range(states: Sequence[Any]) -> str:
    """That of scalar states. A system's have none."""
    return f" from {min(states):.3g} to {max(states):.3g}" if isinstance(states[0], float) else ""


def _listed(words: Sequence[str]) -> str:
    """a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _one_digit(error: float) -> str:
    """With no exponent where that is plainer."""
    return f"{float(f'{error:.1g}'):g}"


def _beside(measured: tuple[float, float, float]) -> str:
    """What was found and what was expected, with the digits that tell the two apart."""
    found, expected, error = measured
    digits = 3 + int(math.log10(1 + abs(expected) / (abs(found - expected) + 1e-300) / 10))
    return f"{found:z.{digits}g} ± {_one_digit(error)}, not {expected:z.{digits}g}"


def _percent_off(ratio: float) -> str:
    """Only where the two numbers look alike."""
    return f" ({ratio - 1:+.1%})" if 0.8 < ratio < 1.2 else ""


def _four_digits(measured: tuple[float, float, float]) -> str:
    found, expected, error = measured
    return (
        f"{found:z.4g} ± {error:.1g}, not {expected:z.4g}{_percent_off(found / expected if expected else 0)}"
    )


def _symmetric(word: Word) -> str:
    """Increments show only the sum of I_(i,j) and I_(j,i)."""
    return " + ".join(map(label, dict.fromkeys([word, word[::-1]])))


_MODES = ("ΔB", "the area's own normal")


def _correlated(marks: tuple[int, int, float]) -> str:
    """Two of the marks of `statistics.independence`, and their correlation."""
    first, second, correlation = marks
    one, other = (f"the {('sign', 'size')[k % 2]} of {_MODES[k // 2]}" for k in (first, second))
    return f"{one} has correlation {correlation:.3g} with {'that' if first == second else other}"


FORMATS: dict[str, Callable[[Any], str]] = {
    "arguments": lambda call: ", ".join(f"{name}={value}" for name, value in call.items()),
    "beside_ends": _beside_ends,
    "exact": lambda x: _state(x, ".12g"),
    "fitted": lambda fit: fitted(*fit),
    "found": _found,
    "integral": label,
    "integrals": lambda words: ", ".join(map(label, words)),
    "list": lambda values: f"[{', '.join(f'{value:.12g}' for value in values)}]",
    "moment": lambda degree: {1: "mean", 2: "mean square"}.get(degree, f"moment of degree {degree}"),
    "order": lambda order: f"{order:z.2f}" if math.isfinite(order) else "not measurable",
    "range": _range,
    "spelled": lambda words: ", ".join(spelled(*word) for word in words),
    "state": _state,
    "words": " ".join,
    "listed": _listed,
    "beside": _beside,
    "commas": lambda items: ", ".join(item if isinstance(item, str) else f"{item:.4g}" for item in items),
    "correlated": _correlated,
    "four_digits": _four_digits,
    "later": lambda lag: f"{lag[0]:,} {lag[1]}{'s' if lag[0] > 1 else ''} later",
    "mode": lambda mode: _MODES[mode],
    "one_digit": _one_digit,
    "percent_off": _percent_off,
    "plural": lambda across: {"path": "Paths", "step": "Steps", "noise": "The noises"}[across],
    "product": lambda words: "·".join(label(word) for word in words if word),
    "share": lambda share: f"{100 * share:.2g}%" if share < 0.995 else f"{share:.0%}",
    "side": lambda side: ("below", "above", "from")[side],
    "span": lambda span: span_text(*span),
    "symmetric": _symmetric,
}
