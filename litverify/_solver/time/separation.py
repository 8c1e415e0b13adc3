"""An expression in x and t as a sum of products of a function of x and a function of t."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import ONE, ZERO, Expr, call

Products = dict[Expr, Expr]
"""{a function of x: its factor, a function of t}."""
_MOST_PRODUCTS = 32
"""An expression that multiplies out to more is not separated. Each costs a table, and time in every step."""
_PROPORTIONAL = 1e-13
"""Factors whose ratio is constant to this share, a few hundred roundings, count as one."""


class Term(NamedTuple):
    """weight(t)·f(x)."""

    weight: Expr
    f: Expr


def separated(expr: Expr) -> Products | None:
    """None if its form shows no such sum."""
    products: Products | None = expr.fold(_products)
    return products


def merged(products: Products, first: Expr, times: Array) -> list[Term]:
    """One term for each set of factors that are proportional at these times. The weight of term 0 is `first`.

    Ratios are taken in exact arithmetic, so that parts which cancel at an end of the domain still do. Factors are not
    expressed by several others: a weight that is zero for a while would then be a difference, and not quite zero.
    """
    terms = [Term(first, ZERO)]
    sampled = [first(times, times)]
    for f, factor in products.items():
        values = factor(times, times)
        if not values.any():
            continue
        peak = int(np.abs(values).argmax())
        for k, (term, known) in enumerate(zip(terms, sampled, strict=True)):
            gap = np.abs(values / values[peak] * known[peak] - known).max()
            if gap <= _PROPORTIONAL * abs(known[peak]):
                ratio = factor.frozen(times[peak]) / term.weight.frozen(times[peak])
                terms[k] = Term(term.weight, term.f + ratio * f)
                break
        else:
            terms.append(Term(factor, f))
            sampled.append(values)
    return terms


def _sum(pairs: Iterable[tuple[Expr, Expr]]) -> Products:
    total: Products = {}
    for f, factor in pairs:
        total[f] = total.get(f, ZERO) + factor
    return total


def _product(a: Products, b: Products) -> Products:
    return _sum((f * g, p * q) for f, p in a.items() for g, q in b.items())


def _products(item: Expr, *args: Products | None) -> Products | None:
    """Those of a node, from those of its arguments."""
    if not item.timed:
        return {item: ONE}
    if not item.varies:
        return {ONE: item}
    a = args[0]
    b = args[-1]
    if a is None or b is None or len(a) * len(b) > _MOST_PRODUCTS:
        return None
    if item.op == "+":
        return _sum([*a.items(), *b.items()])
    if item.op == "-":
        return _sum([*a.items(), *((f, -p) for f, p in b.items())])
    if item.op == "*":
        return _product(a, b)
    if item.op == "^" and item.value in (2, 3, 4):
        square = _product(a, a)
        return square if item.value == 2 else _product(square, a if item.value == 3 else square)
    if item.op in ("sin", "cos", "exp") and (summands := _summands(a)):
        return _by_addition_theorem(item.op, *summands)
    if len(b) > 1:
        return None
    [(f, p)] = b.items()
    if item.op == "/":
        return _product(a, {1 / f: 1 / p})
    if item.op == "^":
        return {f**item.value: p**item.value}
    return {call("log", f): ONE, ONE: call("log", p)} if item.op == "log" else None


def _summands(products: Products) -> tuple[Expr, Expr] | None:
    """As a function of x plus one of t."""
    if any(f.varies and p.timed for f, p in products.items()):
        return None
    in_x = sum((f * p for f, p in products.items() if f.varies), ZERO)
    in_t = sum((f * p for f, p in products.items() if not f.varies), ZERO)
    return in_x, in_t


def _by_addition_theorem(name: str, x: Expr, t: Expr) -> Products:
    """exp, sin or cos of x + t."""
    if name == "exp":
        return {call("exp", x): call("exp", t)}
    if name == "sin":
        return {call("sin", x): call("cos", t), call("cos", x): call("sin", t)}
    return {call("cos", x): call("cos", t), call("sin", x): -call("sin", t)}
