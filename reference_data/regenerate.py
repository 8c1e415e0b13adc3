"""Write transform.json and moments.csv again. This imports nothing from litverify."""

import json
from fractions import Fraction
from itertools import combinations_with_replacement, product
from math import factorial, prod
from pathlib import Path

import mpmath


def logistic(y):
    return 1 / (1 + mpmath.exp(-y))


# The paper's closed forms at λ = 1: the domain, Φ⁻¹, and H as a function of x.
MODELS = {
    "Allen–Cahn": ((-1, 1), mpmath.tanh, lambda x: 2 * x),
    "Nagumo": ((0, 1), logistic, lambda x: 2 * x - mpmath.mpf(3) / 4),
    "SIS": ((0, 1), logistic, lambda x: x + mpmath.mpf(1) / 2),
}


def transform():
    """Φ⁻¹, the distances to both ends and H's derivatives 0 to 6, to 50 digits."""
    rows = []
    with mpmath.workdps(400):
        for (name, ((a, b), inverse, H)), y in product(MODELS.items(), (-300, -20, -1.5, 0.25, 3, 40)):
            x, jet = inverse(y), mpmath.diffs(lambda y, H=H, inverse=inverse: H(inverse(y)), y, 6)
            x, *rest = (mpmath.nstr(value, 50) for value in (x, x - a, b - x, *jet))
            rows.append({"equation": name, "y": y, "x": x, "distance": rest[:2], "H": rest[2:]})
    return json.dumps(rows, indent=1, ensure_ascii=False) + "\n"


def moment(alpha, beta):
    """E[I_α·I_β] for h = 1, in closed form from the lengths of the runs of zeros between the ones."""
    first, second = ([len(run) for run in word.split("1")] for word in (alpha, beta))
    if len(first) != len(second):
        return Fraction(0)
    pairs = list(zip(first, second, strict=True))
    ways = prod(factorial(j + k) // (factorial(j) * factorial(k)) for j, k in pairs)
    return Fraction(ways, factorial(len(pairs) - 1 + sum(first) + sum(second)))


def moments():
    """All of A_2; the empty word gives the means."""
    words = ["".join(word) for n in range(5) for word in product("01", repeat=n) if n + word.count("0") <= 4]
    rows = (f"{a},{b},{moment(a, b)}\n" for a, b in combinations_with_replacement(words, 2))
    return "alpha,beta,moment\n" + "".join(rows)


FILES = {"transform.json": transform, "moments.csv": moments}

if __name__ == "__main__":
    for name, text in FILES.items():
        Path(__file__).with_name(name).write_text(text(), encoding="utf-8")
