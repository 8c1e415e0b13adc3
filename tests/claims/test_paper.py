"""The paper's experiments, and the stored reference values."""

import csv
import json
import runpy
from fractions import Fraction

import numpy as np
import pytest
from common import PAPER, ROOT, SEED, confirm

from litverify._claims import paper
from litverify._cli import main
from litverify._report.contents import Check, Report, Section
from litverify._solver.core.moments import moment
from litverify._solver.runs.workers import Workers

DATA = ROOT / "reference_data"


def rows(name):
    with (DATA / name).open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_the_papers_figures_and_tables_are_reproduced_but_for_one_row(tmp_path):
    status = main(["paper", "--seed", str(SEED), "--out", str(tmp_path)])
    report = Report.from_json((tmp_path / "results.json").read_text())
    checks = [
        Check(f"The paper's experiments: {c.subject}", c.claim, c.verdict, c.detail) for c in report.checks
    ]
    confirm(checks, *(Section(f"The paper: {s.title}", s.text, s.figures, s.tables) for s in report.sections))
    assert status == 0
    assert [[figure["kind"] for figure in s.figures] for s in report.sections] == [["errors", "paths"]] * 3
    cells = [(s.title, *row) for s in report.sections for row in s.tables[-1].rows]
    assert len(cells) == 54
    assert [cell[:3] for cell in cells if cell[-1] != "agrees"] == [
        ("SIS", "3", m) for m in ("EM", "SEM", "TE")
    ]


def test_a_wrong_printed_cell_is_not_reproduced(monkeypatch):
    monkeypatch.setitem(paper.PRINTED, "Nagumo", {3: (73, 50, 74)})
    monkeypatch.setattr(paper, "_TABLE_PATHS", 2000)
    assert [check.verdict for check in paper.experiments(SEED, Workers())[1].table()] == ["fail"]


def test_the_package_holds_the_printed_tables():
    stored = {
        (r["equation"], int(r["lambda"])): tuple(int(r[m]) for m in ("EM", "SEM", "TE"))
        for r in rows("tables.csv")
    }
    assert stored == {(name, lam): row for name, table in paper.PRINTED.items() for lam, row in table.items()}


def test_the_solver_matches_the_stored_values_and_moments():
    for row in json.loads((DATA / "transform.json").read_text("utf-8")):
        sde, y = PAPER[row["equation"]][0], float(row["y"])
        found = [sde.phi_inv(y), *sde.distance(y), *(sde.H(y, k) for k in range(7))]
        np.testing.assert_allclose(
            found, np.array([row["x"], *row["distance"], *row["H"]], float), rtol=1e-11
        )
    for row in rows("moments.csv"):
        assert moment(*(tuple(map(int, row[key])) for key in ("alpha", "beta"))) == Fraction(row["moment"])


@pytest.mark.parametrize("name", ["transform.json", "moments.csv"])
def test_the_script_regenerates_the_stored_file(name):
    assert runpy.run_path(str(DATA / "regenerate.py"))["FILES"][name]() == (DATA / name).read_text("utf-8")
