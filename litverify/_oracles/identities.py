"""Identities that iterated Itô integrals obey, written apart from the solver's noise."""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from itertools import combinations

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word


@cache
def product(a: Word, b: Word) -> Counter[Word]:
    """I_a·I_b as a sum of iterated integrals: the shuffles of a and b, and a dt wherever a noise meets itself."""
    if not a or not b:
        return Counter([a + b])
    parts = [(a[:-1], b, a[-1]), (a, b[:-1], b[-1])]
    if a[-1] == b[-1] != 0:
        parts.append((a[:-1], b[:-1], 0))
    total: Counter[Word] = Counter()
    for left, right, letter in parts:
        total.update({(*word, letter): count for word, count in product(left, right).items()})
    return total


@cache
def expectation(*words: Word) -> Fraction:
    """The mean of a product of iterated integrals over a step of length 1, by Itô's product rule."""
    words = tuple(sorted(word for word in words if word))
    if not words:
        return Fraction(1)

    def shortened(*places: int) -> Fraction:
        return expectation(*sorted(word[:-1] if k in places else word for k, word in enumerate(words)))

    noisy = [k for k, word in enumerate(words) if word[-1]]
    rate = [shortened(k) for k in range(len(words)) if k not in noisy] + [
        shortened(j, k) for j, k in combinations(noisy, 2) if words[j][-1] == words[k][-1]
    ]
    return 2 * sum(rate, Fraction(0)) / sum(len(word) + word.count(0) for word in words)


def joined(first: Mapping[Word, Array], second: Mapping[Word, Array]) -> dict[Word, Array]:
    """Chen's lemma, for each word whose pieces are all there. Both steps must hold the empty word."""
    whole = [w for w in first if all(w[:k] in first and w[k:] in second for k in range(len(w)))]
    return {w: sum((first[w[:k]] * second[w[k:]] for k in range(len(w))), first[w]) for w in whole}
