"""The equations, each with an ordinary run. The solvers repeat the numbers, so that they share no code with these."""

from typing import NamedTuple

import litverify as lv

LINE = ("-inf", "inf")
POSITIVE = (0, "inf")


class Problem(NamedTuple):
    sde: lv.SDE | lv.System
    x0: float | tuple
    T: float
    steps: int


GBM = Problem(lv.SDE("0.05*x", "0.2*x", POSITIVE), 100.0, 1.0, 252)
OU = Problem(lv.SDE("1.5*(1 - x)", "0.4", LINE), 0.0, 2.0, 200)
CIR = Problem(lv.SDE("2*(0.05 - x)", "0.15*sqrt(x)", POSITIVE), 0.03, 1.0, 250)
CIR_FELLER_BROKEN = Problem(lv.SDE("0.04 - x", "0.5*sqrt(x)", POSITIVE), 0.04, 1.0, 250)
CEV = Problem(lv.SDE("0.03*x", "0.8*x**0.7", POSITIVE), 50.0, 1.0, 200)
HULL_WHITE = Problem(lv.SDE("0.01 + 0.004*t - 0.5*x", "0.01", LINE), 0.02, 5.0, 260)
SEASONAL = Problem(lv.SDE("3*(10 + 4*sin(2*pi*t) - x)", "2 + cos(2*pi*t)", LINE), 10.0, 2.0, 730)
TERM_VOLATILITY = Problem(lv.SDE("0.02*x", "(0.15 + 0.2*exp(-2*t))*x", POSITIVE), 1.0, 1.0, 200)
LOGISTIC = Problem(lv.SDE("x*(1 - x/10)", "0.3*x", POSITIVE), 2.0, 5.0, 500)
SIS = Problem(lv.SDE("2*x*(1 - x) - 0.5*x", "0.6*x*(1 - x)", (0, 1)), 0.1, 4.0, 400)
WRIGHT_FISHER = Problem(lv.SDE("0.3*(1 - x) - 0.4*x", "sqrt(x*(1 - x)/10)", (0, 1)), 0.3, 3.0, 300)
DOUBLE_WELL = Problem(lv.SDE("x - x**3", "sqrt(0.5)", LINE), -1.0, 5.0, 500)

HESTON = Problem(
    lv.System(
        ["0.03*S", "2*(0.06 - v)"],
        [["sqrt(v)*S", "0"], ["-0.7*0.25*sqrt(v)", "sqrt(0.51)*0.25*sqrt(v)"]],
        state=["S", "v"],
    ),
    (100.0, 0.04),
    1.0,
    252,
)
SABR = Problem(
    lv.System(["0", "0"], [["a*sqrt(F)", "0"], ["-0.3*0.4*a", "sqrt(0.91)*0.4*a"]], state=["F", "a"]),
    (100.0, 2.0),
    1.0,
    200,
)
# Volatilities 0.2, 0.3 and 0.25, times the Cholesky factor of the correlations 0.6, 0.28 and 0.456.
BASKET = Problem(
    lv.System(
        ["0.05*A", "0.03*B", "0.04*C"],
        [
            ["0.2*A", "0", "0"],
            ["0.3*0.6*B", "0.3*0.8*B", "0"],
            ["0.25*0.28*C", "0.25*0.36*C", "0.25*sqrt(0.792)*C"],
        ],
        state=["A", "B", "C"],
    ),
    (100.0, 50.0, 80.0),
    1.0,
    100,
)
# A unit mass in the potential q⁴/4 − q²/2, with friction 1.5 and temperature 0.4.
LANGEVIN = Problem(
    lv.System(["p", "q - q**3 - 1.5*p"], [["0"], ["sqrt(1.2)"]], state=["q", "p"]), (1.0, 0.0), 5.0, 500
)
LOTKA_VOLTERRA = Problem(
    lv.System(["u*(1 - 0.5*v)", "v*(0.25*u - 0.75)"], [["0.2*u", "0"], ["0", "0.15*v"]], state=["u", "v"]),
    (4.0, 1.5),
    5.0,
    1000,
)
SIR = Problem(
    lv.System(
        ["-0.0005*S*Y", "0.0005*S*Y - 0.2*Y"],
        [["-sqrt(0.0005*S*Y)", "0"], ["sqrt(0.0005*S*Y)", "-sqrt(0.2*Y)"]],
        state=["S", "Y"],
    ),
    (950.0, 50.0),
    15.0,
    300,
)
# The chemical Langevin equation of transcription, translation and two decays: four noises for two states.
GENE = Problem(
    lv.System(
        ["50 - M", "4*M - 0.5*P"],
        [["sqrt(50)", "-sqrt(M)", "0", "0"], ["0", "0", "sqrt(4*M)", "-sqrt(0.5*P)"]],
        state=["M", "P"],
    ),
    (40.0, 200.0),
    4.0,
    400,
)
FITZHUGH_NAGUMO = Problem(
    lv.System(
        ["v - v**3/3 - w + 0.5", "0.08*(v + 0.7 - 0.8*w)"], [["0.3", "0"], ["0", "0.05"]], state=["v", "w"]
    ),
    (-1.0, -0.4),
    10.0,
    1000,
)
LORENZ = Problem(
    lv.System(
        ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"],
        [["1.5", "0", "0"], ["0", "1.5", "0"], ["0", "0", "1.5"]],
        state=["x", "y", "z"],
    ),
    (-5.0, -7.0, 20.0),
    1.0,
    1000,
)
DUFFING_VAN_DER_POL = Problem(
    lv.System(["y", "x - x**3 - y - x**2*y"], [["0"], ["0.5*x"]], state=["x", "y"]), (-1.5, 0.0), 4.0, 800
)
FORCED_OSCILLATOR = Problem(
    lv.System(["v", "cos(1.5*t) - 4*x - 0.5*v"], [["0"], ["0.4"]], state=["x", "v"]), (0.5, 0.0), 4.0, 800
)
# The two noises do not commute, so strong order 1 needs their Lévy area.
STOCHASTIC_VOLATILITY = Problem(
    lv.System(["0.02*S", "2*(0.3 - s)"], [["s*S", "0"], ["0", "0.3"]], state=["S", "s"]),
    (1.0, 0.25),
    1.0,
    200,
)
