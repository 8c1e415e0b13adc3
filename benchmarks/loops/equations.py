"""The equations that the cases have built in or are handed, each with its start and its last time."""

import litverify as lv

LINE, POSITIVE = ("-inf", "inf"), (0, "inf")

STOCK = {"sde": lv.SDE("0.07*x", "0.35*x", POSITIVE), "x0": 100.0, "T": 2.0}
VASICEK = {"sde": lv.SDE("1.2*(0.05 - x)", "0.02", LINE), "x0": 0.02, "T": 2.0}
# Volts and milliseconds: the time constant is 20 ms, and the long-run deviation 3 mV.
MEMBRANE = {"sde": lv.SDE("(-0.065 - x)/20", "0.003*sqrt(2/20)", LINE), "x0": -0.07, "T": 100.0}
# Metres and seconds: a bead in an optical trap.
BEAD = {"sde": lv.SDE("-500*x", "sqrt(2*4e-13)", LINE), "x0": 5e-8, "T": 0.004}
# Cells and hours.
CULTURE = {"sde": lv.SDE("0.1*x*(1 - x/1e6)", "0.08*x", POSITIVE), "x0": 2e5, "T": 24.0}

# Feller's condition holds for the rate and fails for the variance, which reaches 0.
RATE = {"sde": lv.SDE("2*(0.06 - x)", "0.25*sqrt(x)", POSITIVE), "x0": 0.04, "T": 1.0}
VARIANCE = {"sde": lv.SDE("1.5*(0.04 - x)", "0.45*sqrt(x)", POSITIVE), "x0": 0.03, "T": 1.0}
QUEUE = {"sde": lv.SDE("-0.5", "0.8", POSITIVE, ends="reflect"), "x0": 0.4, "T": 1.0}
RESERVE = {"sde": lv.SDE("0.2", "0.9", POSITIVE, ends="absorb"), "x0": 0.7, "T": 1.0}

FORCED = {"sde": lv.SDE("sin(2*t) - x", "0.5 + 0.2*cos(x + 3*t)", LINE), "x0": 0.3, "T": 1.5}
# Degrees and calendar years.
SEASONS = {
    "sde": lv.SDE("3*(10 - 8*cos(2*pi*t) - x)", "2.5", LINE),
    "x0": 6.0,
    "t0": 2015.25,
    "T": 2016.25,
}

SPRING = {
    "sde": lv.System(["v", "-4*q - 0.5*v"], [["0"], ["0.7"]], state=["q", "v"]),
    "x0": [1.0, 0.0],
    "T": 2.0,
}
# Volatilities of 0.2 and 0.3, with the correlation 0.6.
BASKET = {
    "sde": lv.System(["0.03*a", "0.03*b"], [["0.2*a", "0"], ["0.18*b", "0.24*b"]], state=["a", "b"]),
    "x0": [100.0, 40.0],
    "T": 1.0,
}
