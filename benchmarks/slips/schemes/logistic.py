"""Logistic growth, dN = rN(1 − N/K)dt + sN dW, by Euler's scheme for log N, of strong order 1.

A. Neuenkirch and L. Szpruch, "First order strong approximations of scalar SDEs defined in a domain", Numer.
Math. 128 (2014), for the transformation.
"""

import math
import random

r = 1.2  # growth rate
K = 2.0  # carrying capacity
s = 0.3  # strength of the environmental noise


def per_capita_growth(n):
    return r * (1 - n / K)


def grow(x0, dt, steps):
    population = [x0]
    for _ in range(steps):
        n = population[-1]
        trend = per_capita_growth(n) - 0.5 * s**2
        kick = s * math.sqrt(dt) * random.gauss(0, 1)
        population.append(n * math.exp(trend * dt + kick))
    return population
