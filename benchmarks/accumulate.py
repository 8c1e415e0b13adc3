"""The strong order of integrals along paths, and the error in a bond's price: python benchmarks/accumulate.py."""

import warnings

import numpy as np

import litverify as lv

STEPS = [16, 32, 64, 128, 256]
CIR = lv.models.cir()
INTEGRANDS = {"mean": "x", "square": "x^2", "above": "x > 0.5"}


def main():
    warnings.filterwarnings("ignore", ".*steps are too long")
    noise = lv.Brownian(1, 8192, 1000, seed=0)

    def integrals(steps, method=None):
        sol = lv.solve(CIR, 0.3, 1, steps, method, noise=noise, save_every=steps, accumulate=INTEGRANDS)
        return np.array([values[:, -1] for values in sol.accumulated.values()])

    exact = integrals(noise.steps)
    for method in ("lit2-adaptive", "lamperti-implicit", "em"):
        errors = np.sqrt([((integrals(steps, method) - exact) ** 2).mean(axis=1) for steps in STEPS])
        orders = -np.polyfit(np.log(STEPS), np.log(errors), 1)[0]
        for text, order, error in zip(INTEGRANDS.values(), orders, errors[-1], strict=True):
            print(f"{method}, {text}: order {order:.2f}, error {error:.1e} on {STEPS[-1]} steps")

    # Cox, Ingersoll and Ross's price, from x0 = 0.1 to T = 5.
    kappa, theta, sigma = CIR.params.values()
    gamma = np.sqrt(kappa**2 + 2 * sigma**2)
    below = (gamma + kappa) * np.expm1(5 * gamma) + 2 * gamma
    price = (2 * gamma * np.exp((kappa + gamma) * 5 / 2) / below) ** (2 * kappa * theta / sigma**2)
    price *= np.exp(-2 * np.expm1(5 * gamma) / below * 0.1)
    bond = {"accumulate": {"r": "x"}, "expect": {"bond": "exp(-r)"}}
    for steps in (5, 20, 80):
        found = lv.ensemble(CIR, 0.1, steps=steps, times=[5], paths=400_000, seed=0, **bond)
        error, spread = found.expected["bond"][-1] / price - 1, found.standard_error["bond"][-1] / price
        print(f"A bond on {steps} steps: {error:.2%} ± {spread:.2%}")


if __name__ == "__main__":
    main()
