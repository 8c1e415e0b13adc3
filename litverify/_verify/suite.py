"""Every check that applies to one model: what `litverify verify` runs."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from litverify import models
from litverify._equation.sde import SDE
from litverify._model_file import Model
from litverify._noise.brownian import Brownian
from litverify._report.results import Check, Section, Table, passes
from litverify._schemes.batches import Workers
from litverify._schemes.methods import COMPARISON, Method, applicable, choose
from litverify._schemes.solve import Solution, solve
from litverify._verify import exhibits
from litverify._verify.verdict import settle


class Case(NamedTuple):
    """A model to verify, and one whose paths test the boundary."""

    model: Model
    noisy: Model


def paper_cases() -> list[Case]:
    """The paper's three equations, with the parameters of its convergence plots and of its path figures."""
    settings = [(models.allen_cahn, 0.0, 2), (models.nagumo, 0.5, 4), (models.sis, 0.5, 4)]
    return [Case(Model(make(1), x0, 1.0), Model(make(lam), 0.9, 0.4)) for make, x0, lam in settings]


def quietly(sde: SDE, *args: Any, **options: Any) -> Solution:
    """`solve`, where a comparison scheme is expected to lose paths."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* reached inf or NaN")
        return solve(sde, *args, **options)


@dataclass
class Suite:
    """Each stage yields checks, and adds its figures and tables to `section`."""

    case: Case
    paths: int
    seed: int
    workers: Workers

    def __post_init__(self) -> None:
        self.sde, self.x0, self.T = self.case.model
        self.default: Method = choose(None, self.sde)
        self.methods = applicable(self.sde)
        self.section = Section(
            self.sde.name, [f"{exhibits.equation(self.sde)}; x0 = {self.x0:g}, T = {self.T:g}."]
        )

    @property
    def stages(self) -> list[tuple[str, Callable[[], Iterator[Check]]]]:
        stages = {"orders": self.orders, "domain": self.domain}
        return [(f"{self.sde.name}: {name}", stage) for name, stage in stages.items()]

    def orders(self) -> Iterator[Check]:
        claims = [(method, method.order or 1) for method in self.methods]
        found = settle(claims, self.sde, np.array([self.x0]), self.T, self.paths, self.seed, self.workers)
        shown = [(judged.study, method.order) for judged, method in zip(found, self.methods, strict=True)]
        self.section.figures.append(exhibits.errors_figure(shown))
        self.section.tables.append(exhibits.orders_table(shown))
        if (horizon := found[0].study.T) < self.T:
            self.section.text.append(
                f"Orders are measured up to t = {horizon:g}, about 32 of its time scales."
            )
        for study, claimed, verdict, detail in found:
            yield Check(self.sde.name, f"{study.method} has strong order {claimed:g}", verdict, detail)

    def domain(self) -> Iterator[Check]:
        (sde, x0, T), paths = self.case.noisy, 1000
        noise, grids = Brownian(T, 250, paths, self.seed), (10, 50, 250)
        names = [method.name for method in self.methods[:3]]
        runs = {
            (name, steps): quietly(sde, x0, T, steps, name, noise=noise, threads=self.workers.threads)
            for name in (*names, *COMPARISON)
            for steps in grids
        }
        setting = f"{exhibits.equation(sde)}; x0 = {x0:g}, T = {T:g}"
        rows = [
            [name, *(f"{runs[name, n].inside.mean():.1%}" for n in grids)] for name in (*names, *COMPARISON)
        ]
        header = ["method", *(f"{steps} steps" for steps in grids)]
        self.section.tables.append(Table(f"Share of {paths:,} paths that stay inside", header, rows))
        euler, ours = runs["em", 50], runs[names[-1], 50]
        chosen = list(dict.fromkeys([*np.flatnonzero(~euler.inside)[:2], *range(4)]))[:4]
        caption = f"Four Brownian paths on 50 steps, for {setting}."
        caption += " Two are chosen because Euler's scheme leaves the domain (×)." * int(
            (~euler.inside).sum() > 1
        )
        sample = {ours.method: ours.x[chosen], "em": euler.x[chosen]}
        self.section.figures.append(exhibits.paths_figure(sde, ours.t, sample, caption))
        left = sum(int((~runs[name, steps].inside).sum()) for name in names for steps in grids)
        detail = (
            f"{left} of {paths * len(names) * len(grids):,} paths leave. Euler's scheme on 50 steps loses"
        )
        detail += f" {1 - euler.inside.mean():.1%}."
        yield Check(self.sde.name, "Paths stay strictly inside", passes(left == 0), detail)
