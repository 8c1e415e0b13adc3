"""Every check that applies to one model: what `litverify verify` runs."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from litverify import models
from litverify._claims.beside_reference import STEPS, beside_reference
from litverify._claims.consistency import same_limit
from litverify._claims.propositions import Claims, quietly
from litverify._model_file import Model
from litverify._oracles.law import law
from litverify._report.contents import Check, Section, Table, passes
from litverify._report.pictures import paths_figure
from litverify._solver.core.assumptions import regularity
from litverify._solver.equation.sde import equation_of
from litverify._solver.methods.after_the_transform import NAMED
from litverify._solver.methods.implicit import IMPLICIT
from litverify._solver.methods.names import COMPARISON, applicable, default
from litverify._solver.runs.brownian import Brownian, Integrals
from litverify._solver.runs.pilot import survey
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.convergence.times import span_text
from litverify._verifier.convergence.verdict import grids, judge, settle
from litverify._verifier.statistics.sampler import FALSE_ALARM, check_sampler
from litverify._verifier.verdicts.samples import Judgement
from litverify._verifier.wording import sentences, worded

Stage = tuple[str, Callable[[], Iterable[Check]]]
LAW_PROMISE, ENDS_PROMISE = 0.005, 0.002
"""The default method's error in a CDF: at any number of steps, and near a reachable end on 32 steps."""


class Case(NamedTuple):
    """A model to verify, and one whose paths test the boundary."""

    model: Model
    noisy: Model


def paper_cases() -> list[Case]:
    """The paper's three equations, with the parameters of its convergence plots and of its path figures."""
    settings = [(models.allen_cahn, 0.0, 2), (models.nagumo, 0.5, 4), (models.sis, 0.5, 4)]
    return [Case(Model(make(1), x0, 1.0), Model(make(lam), 0.9, 0.4)) for make, x0, lam in settings]


def noise_checks(seed: int, order: float = 2, paths: int = 20_000) -> list[Check]:
    """The tests of the solver's own noise."""

    def sampler(T: float, steps: int, paths: int, seed: int) -> Integrals:
        return Brownian(T, 48, paths, seed).integrals(steps, order)

    subject = f"Noise over A_{order:g} (false-alarm rate {FALSE_ALARM:g} in all)"
    return [worded(finding) for finding in check_sampler(sampler, subject, paths, seed)]


@dataclass
class Suite:
    """Each stage yields checks, and adds its figures and tables to `section`.

    `weakened` gathers the claims that passed only in a weaker form, and `untested` what no check covers.
    """

    case: Case
    paths: int
    seed: int
    workers: Workers

    def __post_init__(self) -> None:
        self.sde, self.x0, self.T = self.case.model
        self.t0 = self.case.model.t0
        self.length = self.T - self.t0
        self.equation = equation_of(self.sde).over(self.t0, self.T)
        self.lit = applicable(self.equation)
        others = [default(self.equation)] if self.equation.timed else [default(self.equation), IMPLICIT]
        self.methods = self.lit or [method for method in others if not method.breaches(self.equation)]
        self.section = Section(
            self.sde.name, [f"{self.equation}; x0 = {self.x0:g}, {span_text(self.t0, self.T)}."]
        )
        self.weakened: list[str] = []
        self.untested: list[str] = []

    @property
    def stages(self) -> list[Stage]:
        stages = {"orders": self.orders, "limit": self.limit, "law": self.law, "domain": self.domain}
        stages |= {"reference": self.reference, "50 digits": self.digits}
        if self._beside:
            self.untested.append("the order of paths, as they come near a reachable end")
            stages = {"law": self.law, "ends": self.ends}
        elif self.equation.timed:
            self.untested.append("the transform and single steps, as the equation depends on time")
            stages = {"orders": self.orders, "law": self.law, "ends": self.ends}
        return [(f"{self.sde.name}: {name}", stage) for name, stage in stages.items()]

    @cached_property
    def _beside(self) -> bool:
        return survey(self.equation, np.array([self.x0]), self.length).beside or self.x0 in self.sde.domain

    def ends(self) -> Iterator[Check]:
        """The times of absorption have the law that the masses on the ends give."""
        (a, b), paths = self.sde.domain, 200 * self.paths
        found = quietly(
            self.sde,
            self.x0,
            self.T,
            32,
            t0=self.t0,
            paths=paths,
            seed=self.seed,
            threads=self.workers.threads,
        )
        self.section.figures.append(
            paths_figure(self.sde, found.t, {found.method: found.x}, "Eight paths.", found.hit_time, 8)
        )
        left = int(np.count_nonzero(~((found.x >= a) & (found.x <= b)).all(axis=1)))
        yield Check(
            self.sde.name, "Paths stay in the closed domain", passes(not left), f"{left} of {paths:,} leave."
        )
        if "absorb" in self.equation.fates:
            times = self.t0 + self.length * np.geomspace(1e-4, 1, 200)
            shares = np.searchsorted(np.sort(found.hit_time), times, side="right") / paths
            gap = np.abs(shares - sum(law(self.sde, self.x0, self.T, t0=self.t0).absorbed_by(times))).max()
            chance = (math.log(2 / FALSE_ALARM) / (2 * paths)) ** 0.5
            self.untested.append(
                f"an error under {ENDS_PROMISE + 2 * chance:.2g} in the CDF of hitting times"
            )
            holds = passes(gap <= ENDS_PROMISE + chance)
            yield Check(
                self.sde.name,
                "Paths are absorbed when they should be",
                holds,
                f"Their CDF is off by {gap:.1e}.",
            )

    def orders(self) -> Iterator[Check]:
        methods = [
            *self.methods,
            *(method for method in NAMED if self.lit and not method.breaches(self.equation)),
        ]
        claims = [(method, method.order or 1) for method in methods]
        found = settle(
            claims,
            self.equation,
            np.array([self.x0]),
            self.length,
            self.paths,
            self.seed,
            self.workers,
            self._pace,
        )
        shown = [(judged.study, method.order) for judged, method in zip(found, methods, strict=True)]
        self.section.figures.append(figures.errors_figure(shown))
        self.section.tables.append(figures.orders_table(shown))
        if (horizon := found[0].study.T) < self.length:
            self.untested.append(
                f"times after {self.t0 + horizon:.10g}, about 32 of the equation's time scales"
            )
        if exact := [study.method for study, *_ in found if study.at_round_off[1:].all()]:
            self.weakened.append(
                f"no order is measured for {', '.join(exact)}, as the errors are at round-off"
            )
        for study, claimed, verdict, evidence in found:
            detail = sentences(evidence)
            claim = f"{study.method} has strong order {claimed:g}"
            if not self.lit and verdict != "pass":  # it is lost near Feller's limit, and at a kink
                *_, verdict, evidence = judge(study, 0.5, self._pace)
                detail = sentences(evidence)
                claim = f"{study.method} converges, though order {claimed:g} is not confirmed"
                last = study.errors[np.argsort(study.steps)[-3:]]
                if verdict != "pass" and (last[1:] < 0.85 * last[:-1]).all():  # longer steps are halved alike
                    verdict, detail = (
                        "pass",
                        "On the finest grids its error is {:.1e}, {:.1e} and {:.1e}.".format(*last),
                    )
                if verdict == "pass":
                    fitted = figures.fitted(study.order, *study.interval)
                    self.weakened.append(
                        f"order {claimed:g} is not confirmed for {study.method}, which passes only the weaker claim "
                        f"that it converges; its fitted order is {fitted}"
                    )
            yield Check(self.sde.name, claim, verdict, detail)

    def limit(self) -> Iterator[Check]:
        horizon, levels = self._grids
        yield same_limit(self.sde, self.x0, horizon, levels[1], self.seed, self.workers)

    def law(self) -> Iterator[Check]:
        """On a few long steps, which the default method must halve."""
        if self.equation.analysis.noiseless:
            return
        T = self.T if self._beside else self.t0 + self._grids[0]
        paths = 200 * self.paths
        x = quietly(
            self.sde, self.x0, T, 4, t0=self.t0, paths=paths, seed=self.seed, threads=self.workers.threads
        ).x
        judged = Judgement(x[:, -1], law(self.sde, self.x0, T, t0=self.t0), LAW_PROMISE)
        self.untested.append(f"an error under {min(judged.fit.missable, 1):.2g} in the CDF of x")
        self.section.figures.append(judged.section.figures[0])
        for check in map(worded, judged.findings()):
            yield replace(
                check, claim=f"On 4 steps of the default method: {check.claim[0].lower()}{check.claim[1:]}"
            )

    def reference(self) -> Iterator[Check]:
        if not self.lit:
            self.untested.append(
                "paths beside the reference solver's, as the paper's assumptions do not hold"
            )
            return
        horizon, levels = self._grids
        orders = [method.order or 1 for method in self.lit]
        yield beside_reference(self.sde, self.x0, STEPS * horizon / levels[0], orders, self.seed)

    def digits(self) -> Iterator[Check]:
        if any(breach.k <= 4 for breach in self.equation.analysis.inside):
            self.untested.append("the transform at 50 digits, as f or g is not smooth")
            return
        order = self.lit[-1].order or 1 if self.lit else 1
        claims = Claims(self.sde, min(6, regularity(order)))
        if not claims.oracle.exact_ends:
            self.untested.append("the transform near the ends, where f or g vanishes only to rounding")
        yield from claims.transform()
        yield claims.floats()
        horizon, levels = self._grids
        if not self.lit:
            if IMPLICIT in self.methods:
                step = min(horizon / levels[0], 0.5 / max(IMPLICIT.stiffness(self.equation), 1e-300))
                yield claims.implicit_path(self.x0, 4 * step, self.seed)
            return
        check, table = claims.bounded()
        self.section.tables.append(table)
        yield check

    @cached_property
    def _grids(self) -> tuple[float, list[int]]:
        return grids(self._pace, self.length)

    @cached_property
    def _pace(self) -> float:
        stiffness = max(method.stiffness(self.equation) for method in self.methods)
        setting = self.equation, np.array([self.x0]), self.length
        if not self.lit:  # grids show no order until they are about as fine as the halved steps
            stiffness = max(stiffness, float(np.median(survey(*setting).halvings)) / self.length / 4)
        return max(pace(*setting), stiffness)

    def domain(self) -> Iterator[Check]:
        sde, x0, T = self.case.noisy
        T -= self.case.noisy.t0  # this stage is for equations with no time, so it may start at 0
        paths = 1000
        stiffness = max(method.stiffness(equation_of(sde)) for method in self.methods)
        if T * stiffness > 5:  # ten steps must be short enough
            T = float(f"{5 / stiffness:.2g}")
        noise, counts = Brownian(T, 250, paths, self.seed), (10, 50, 250)
        names = [method.name for method in self.methods[:3]]
        runs = {
            (name, steps): quietly(sde, x0, T, steps, name, noise=noise, threads=self.workers.threads)
            for name in (*names, *COMPARISON)
            for steps in counts
        }
        setting = f"{equation_of(sde)}; x0 = {x0:g}, T = {T:g}"
        rows = [
            [name, *(f"{runs[name, n].inside.mean():.1%}" for n in counts)] for name in (*names, *COMPARISON)
        ]
        header = ["method", *(f"{steps} steps" for steps in counts)]
        self.section.tables.append(Table(f"Share of {paths:,} paths that stay inside", header, rows))
        euler, ours = runs["em", 50], runs[names[-1 if self.lit else 0], 50]
        chosen = list(dict.fromkeys([*np.flatnonzero(~euler.inside)[:2], *range(4)]))[:4]
        caption = f"Four Brownian paths on 50 steps, for {setting}."
        if (~euler.inside).sum() > 1:
            caption += " Two are chosen because Euler's scheme leaves the domain (×)."
        sample = {ours.method: ours.x[chosen], "em": euler.x[chosen]}
        self.section.figures.append(paths_figure(sde, ours.t, sample, caption))
        left = sum(int((~runs[name, steps].inside).sum()) for name in names for steps in counts)
        detail = (
            f"{left} of {paths * len(names) * len(counts):,} paths leave. Euler's scheme on 50 steps loses"
        )
        detail += f" {1 - euler.inside.mean():.1%}."
        yield Check(self.sde.name, "Paths stay strictly inside", passes(left == 0), detail)
