"""The experiments of J. Ulander, "Boundary-preserving Lamperti–Itô–Taylor approximations for some stochastic
differential equations": three path figures, three tables and three convergence plots.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import binomtest

from litverify import models
from litverify._claims.propositions import quietly
from litverify._claims.suite import Case, Stage, paper_cases
from litverify._report.contents import Check, Section, Table, passes
from litverify._report.pictures import paths_figure
from litverify._solver.core.stream import Stream
from litverify._solver.equation.sde import SDE, equation_of
from litverify._solver.methods.names import COMPARISON, by_name
from litverify._solver.runs.brownian import Brownian
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.coupling import Coupling, Run
from litverify._verifier.convergence.measurement import Measurement, measure, pairs_for, studies_of
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.convergence.verdict import judge
from litverify._verifier.wording import sentences

LAMPERTI = ("lem", "lit1.5", "lit2")
PRINTED = {
    "Allen–Cahn": {1: (99, 99, 99), 2: (23, 28, 42), 3: (0, 0, 13)},
    "Nagumo": {2: (100, 100, 100), 3: (73, 75, 74), 4: (21, 21, 25)},
    "SIS": {3: (100, 100, 100), 4: (25, 23, 29), 5: (5, 4, 5)},
}
"""For each λ, the paths of 100 that stayed inside with EM, SEM and TE. Every Lamperti cell reads 100."""
MISPRINT = "SIS", 3
_LEVEL = 0.01 / 27
"""1% shared among the 27 comparison cells."""
_TABLE_PATHS, _SAMPLES = 20_000, 300
QUICK = [16 << k for k in range(7)], 1 << 15
FULL = [20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000], 10**7
"""The levels, and the steps of a scheme that is its own reference."""
_MAKERS: dict[str, Callable[[float], SDE]] = {
    "Allen–Cahn": models.allen_cahn,
    "Nagumo": models.nagumo,
    "SIS": models.sis,
}


@dataclass
class Experiments:
    """Those on one equation. Each stage yields checks, and adds to `section`."""

    case: Case
    seed: int
    workers: Workers
    full: bool
    trapezoid: bool
    section: Section = field(init=False)

    def __post_init__(self) -> None:
        self.name = self.case.model.sde.name
        self.equation = equation_of(self.case.model.sde)
        f, g = self.equation.text
        self.section = Section(self.name, [f"f = {f} and g = {g} on {self.equation.chart}."])

    @property
    def stages(self) -> list[Stage]:
        stages = {"convergence": self.orders, "paths": self.paths, "table": self.table}
        return [(f"{self.name}: {name}", stage) for name, stage in stages.items()]

    def paths(self) -> Iterator[Check]:
        """Like the paper, show one sample on which the comparison schemes leave."""
        (sde, x0, T), count = self.case.noisy, 200
        noise = Brownian(T, 50, count, self.seed)
        runs = {name: quietly(sde, x0, T, 50, name, noise=noise) for name in (*LAMPERTI[::-1], *COMPARISON)}
        leaves = ~np.any([runs[name].inside for name in COMPARISON], axis=0)
        a, b = sde.domain
        beyond = np.nan_to_num(np.maximum(a - runs["em"].x, runs["em"].x - b).max(axis=1), nan=np.inf)
        k = int(np.where(leaves & (beyond < (b - a) / 2), beyond, -1).argmax())
        caption = f"λ = {sde.params['lam']:g}, x0 = {x0}, T = {T}, 50 steps. EM, SEM and TE all leave (×) on"
        caption += (
            f" {leaves.sum()} of {count} samples; this is the one where EM goes furthest and stays in view."
        )
        sample = {name: run.x[k : k + 1] for name, run in runs.items()}
        self.section.figures.append(paths_figure(sde, runs["em"].t, sample, caption))
        holds = leaves.any() and all(runs[name].inside.all() for name in LAMPERTI)
        detail = f"EM, SEM and TE all leave on {leaves.sum()} of {count} samples."
        yield Check(self.name, "Path figure: only the Lamperti schemes stay inside", passes(holds), detail)

    def table(self) -> Iterator[Check]:
        rows = []
        for lam, printed in PRINTED[self.name].items():
            shares, counts = self._shares(lam, (*LAMPERTI, *COMPARISON)), (100, 100, 100, *printed)
            values = [float(binomtest(k, 100, share).pvalue) for k, share in zip(counts, shares, strict=True)]
            for name, k, share, p in zip((*LAMPERTI, *COMPARISON), counts, shares, values, strict=True):
                outcome = "agrees" if p >= _LEVEL else "not reproduced"
                rows.append([str(lam), name.upper(), f"{k}/100", f"{share:.3f}", f"{p:.2g}", outcome])
            detail = "EM, SEM, TE: printed {}, {}, {} of 100; ".format(*printed)
            detail += "our shares {:.3f}, {:.3f}, {:.3f}".format(*shares[3:])
            if (self.name, lam) == MISPRINT:
                detail += f", p ≤ {max(values[3:]):.0e}. With λ = 2, EM's share is {self._shares(2, ('em',))[0]:.3f}."
                claim = f"Table, λ = {lam}: not reproduced, as the row is a misprint"
                yield Check(
                    self.name, claim, passes(max(values[3:]) < _LEVEL and min(shares[:3]) == 1), detail
                )
            else:
                holds = min(values) >= _LEVEL and min(shares[:3]) == 1
                yield Check(
                    self.name,
                    f"Table, λ = {lam}: reproduced",
                    passes(holds),
                    f"{detail}, p ≥ {min(values):.2g}.",
                )
        caption = (
            f"Paths that stay inside (T = 1, 50 steps, uniform x0): printed, and of our {_TABLE_PATHS:,}."
        )
        header = ["λ", "method", "printed", "our share", "binomial p", f"at level {_LEVEL:.1e}"]
        self.section.tables.append(Table(caption, header, rows))

    def _shares(self, lam: float, names: tuple[str, ...]) -> list[float]:
        sde, noise = _MAKERS[self.name](lam), Brownian(1, 50, _TABLE_PATHS, self.seed)
        x0 = np.random.default_rng(self.seed).uniform(*sde.domain, _TABLE_PATHS)
        threads = self.workers.threads
        return [
            float(quietly(sde, x0, 1, 50, name, noise=noise, threads=threads).inside.mean()) for name in names
        ]

    def orders(self) -> Iterator[Check]:
        _, x0, T = self.case.model
        caption = f"λ = 1, x0 = {x0:g}."
        if self.trapezoid:
            caption += " I_(1,1,0) is by the trapezoidal rule, on 32 times the reference's steps."
        claims = list(zip(self._studies(), (1, 1.5, 2), strict=True))
        self.section.figures.append(figures.errors_figure(claims, caption))
        self.section.tables.append(figures.orders_table(claims))
        for study, order in claims:
            *_, verdict, evidence = judge(study, order, pace(self.equation, np.array([x0]), T))
            yield Check(
                self.name,
                f"Convergence plot: {study.method} has order {order:g}",
                verdict,
                sentences(evidence),
            )

    def _studies(self) -> list[Measurement]:
        """As in the paper, if `full` or `trapezoid`: each scheme is its own reference."""
        (_, x0, T), methods = self.case.model, [by_name(name) for name in LAMPERTI]
        start, (levels, steps) = np.array([x0]), FULL if self.full else QUICK
        if not (self.full or self.trapezoid):
            return measure(methods, self.equation, start, T, levels, _SAMPLES, self.seed, self.workers)
        noise = Stream(T, steps, _SAMPLES, self.seed)
        if self.trapezoid:
            noise = Stream(T, 32 * steps, _SAMPLES, self.seed, 2, "trapezoid")
        coupling = Coupling(
            self.equation,
            start,
            noise,
            pairs_for(methods, levels, [Run(method, steps) for method in methods]),
        )
        return studies_of(coupling, coupling.run(self.workers), len(levels))


def experiments(
    seed: int, workers: Workers, full: bool = False, trapezoid: bool = False
) -> list[Experiments]:
    """One set for each of the paper's equations."""
    return [Experiments(case, seed, workers, full, trapezoid) for case in paper_cases()]
