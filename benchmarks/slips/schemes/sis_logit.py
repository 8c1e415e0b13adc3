"""The SIS epidemic, di = (βi(1 − i) − γi)dt + σi(1 − i)dW, by Euler's scheme for the log-odds.

This is the Lamperti–Euler method, of strong order 1.
"""

from math import exp, log, sqrt

TRANSMISSION = 1.8
RECOVERY = 0.6
VOLATILITY = 0.7


def outbreak(x0, dt, steps, rng):
    infected = x0
    log_odds = log(infected / (1 - infected))
    history = [infected]
    day = 0
    while day < steps:
        susceptible = 1 - infected
        pull = TRANSMISSION - RECOVERY / susceptible
        ito = VOLATILITY**2 * (infected - 0.5)
        shock = rng.normal(scale=sqrt(dt))
        log_odds += (pull + ito) * dt + VOLATILITY * shock
        infected = 1 / (1 + exp(-log_odds))
        history.append(infected)
        day += 1
    return history
