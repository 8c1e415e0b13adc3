"""A slip is planted in right source, and its repair must give back the line that was there."""

import importlib.util
import json
import linecache
import pickle
import sys

import numpy as np
import pytest
from common import SEED, slow

import litverify as lv
from litverify._cli import main
from litverify._repair.compiling import Limit, OutOfTime
from litverify._repair.copying import Program
from litverify._repair.repairs import _diff
from litverify._repair.source import is_users

MILSTEIN = """
import numpy as np

def step(sde, x, dt, I):
    a, b = sde.f(x), sde.g(x)  # <b>
    support = x + a * dt + b * np.sqrt(dt)
    slope = (sde.g(support) - b) / np.sqrt(dt)
    return x + a * dt + b * I[1] + 0.5 * slope * (I[1] ** 2 - dt)
"""
TABLEAU = """
import numpy as np

B = np.zeros((2, 2))
B[1, 0] = 3 / 2

class Method:
    weights = (1 / 3, 2 / 3)

    def __init__(self, node=0.75):
        self.node = node

    def __call__(self, sde, x, dt, I):
        k = sde.f(x)
        slopes = k, sde.f(stage(sde, x + self.node * k * dt, I[1, 0] / dt))
        return x + dt * sum(w * s for w, s in zip(self.weights, slopes)) + sde.g(x) * I[1]

def stage(sde, x, area):
    return x + B[1, 0] * sde.g(x) * area

step = Method()
"""
LOOP = """
import numpy as np

def step(f, g, x0, T, dt, paths, rng):
    x, now = [np.full(paths, float(x0))], 0.0
    while now < T * (1 - 1e-9):
        h = min(dt, T - now)
        dB = rng.normal(0, np.sqrt(h), paths)
        x.append(x[-1] + f(x[-1]) * h + g(x[-1]) * dB)
        now += h
    return np.transpose(x)
"""
SYSTEM = """
import numpy as np

def step(sde, x, dt, I):
    dB = np.array([I[j + 1] for j in range(sde.m)])
    return x + sde.f(x) * dt + np.einsum("pij,jp->pi", sde.g(x), dB)
"""
INHERITED = """
from dataclasses import dataclass

class Euler:
    def step(self, sde, x, dt, I):
        return x + sde.f(x) * dt + sde.g(x) * I[1]

@dataclass
class Milstein(Euler):
    half: float = 0.5

    def step(self, sde, x, dt, I):
        return super().step(sde, x, dt, I) + self.half * sde.g(x) * sde.g(x, 1) * (I[1] ** 2 - dt)

method = Milstein()

def step(sde, x, dt, I):
    return method.step(sde, x, dt, I)
"""
TIMED = """
import numpy as np

def step(f, g, x0, t0, dt, steps, paths, rng):
    x = [np.full(paths, float(x0))]
    for k in range(steps):
        t = k * dt + t0
        x.append(x[-1] + f(x[-1], t) * dt + g(x[-1], t) * rng.normal(0, dt**0.5, paths))
    return np.transpose(x)
"""
CLAIMS = {
    TIMED: (lv.verify_solver, {"order": 0.5}),
    INHERITED: (lv.verify, {"order": 1}),
    MILSTEIN: (lv.verify, {"order": 1}),
    TABLEAU: (lv.verify, {"order": 1.5, "noise": "additive"}),
    LOOP: (lv.verify_solver, {"order": 0.5}),
    SYSTEM: (lv.verify, {"order": 0.5, "noise": "general"}),
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports source from a file, as a user's own."""

    def loaded(source, name="mine", folder=tmp_path):
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.py").write_text(source, "utf-8")
        spec = importlib.util.spec_from_file_location(name, folder / f"{name}.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return module

    return loaded


@pytest.mark.parametrize(
    ("source", "right", "wrong"),
    [
        (MILSTEIN, "0.5 * slope", "0.49 * slope"),
        (MILSTEIN, "(I[1] ** 2 - dt)", "I[1] ** 2"),
        (MILSTEIN, "+ b * I[1]", "+ np.abs(b) * I[1]"),
        (INHERITED, "= 0.5", "= 0.1"),
        pytest.param(TABLEAU, "= 3 / 2", "= 1 / 2", marks=slow),
        pytest.param(MILSTEIN, "** 2 - dt", "** 2 + dt", marks=slow),
        pytest.param(MILSTEIN, "b * np.sqrt(dt)", "b * dt", marks=slow),
        pytest.param(MILSTEIN, "(support) - b", "(support) - a", marks=slow),
        pytest.param(TABLEAU, "node=0.75", "node=0.7", marks=slow),
        pytest.param(TABLEAU, "(1 / 3, 2 / 3)", "(2 / 3, 1 / 3)", marks=slow),
        pytest.param(LOOP, "np.sqrt(h)", "h", marks=slow),
        pytest.param(LOOP, "np.sqrt(h)", "np.sqrt(dt)", marks=slow),
        pytest.param(TIMED, " + t0", "", marks=slow),  # an edit that made it raise on time would pass too
        pytest.param(SYSTEM, "pij,", "pji,", marks=slow),
    ],
    ids=lambda text: text if len(text) < 40 else "",
)
def test_the_first_repair_undoes_the_slip_and_no_file_or_function_is_changed(
    load, tmp_path, source, right, wrong
):
    slipped = source.replace(right, wrong)
    module, (verify, claim) = load(slipped), CLAIMS[source]
    result = verify(module.step, seed=SEED, **claim)
    assert "repairs()" in str(result)
    repair = result.repairs()[0]
    assert repair.file == str(tmp_path / "mine.py")
    assert (repair.old, repair.new) == tuple(text.split("\n")[repair.line - 1] for text in (slipped, source))
    assert f"\n-{repair.old}\n+{repair.new}\n" in repair.diff
    assert (tmp_path / "mine.py").read_text("utf-8") == slipped
    assert verify(module.step, seed=SEED, **claim).verdict == "fail"


def test_where_several_lines_would_do_it_says_so_and_a_literal_comes_first(load):
    source = MILSTEIN.replace("0.5 * slope", "HALF * slope") + "HALF = 0.25\n"
    repairs = lv.verify(load(source).step, order=1, seed=SEED).repairs()
    assert repairs[0].new == "HALF = 0.5"
    assert len({repair.line for repair in repairs}) == len(repairs) > 1
    assert str(repairs).startswith("Several lines would do.")


def test_an_edit_that_fits_one_equation_alone_is_dropped(load):
    """Where g is linear, a constant would do as well as the slope."""
    step = "def step(sde, x, dt, I):\n    return x + sde.f(x) * dt + sde.g(x) * (I[1] + {} * I[1, 1])\n"
    sde = lv.SDE("-x", "0.5*x", (0, "inf"))
    repairs = lv.verify(load(step.format("3 * sde.g(x) / x")).step, sde, order=1, seed=SEED).repairs()
    assert "on your equation alone" in repairs.summary
    source = step.format("sde.g(x, 2)")
    repairs = lv.verify(load(source, "other").step, sde, order=1, seed=SEED).repairs()
    assert ["sde.g(x, 1)" in repair.new for repair in repairs] == [True]


def test_a_function_in_a_notebook_is_mended_through_a_constant_of_an_earlier_cell(monkeypatch):
    names = {"get_ipython": None, "__name__": "__main__"}
    cells = ["HALF = 0.49\n", MILSTEIN.replace("0.5 * slope", "HALF * slope")]
    for k, cell in enumerate(cells):
        file = f"<ipython-input-{k}-0123456789ab>"
        monkeypatch.setitem(linecache.cache, file, (len(cell), None, cell.splitlines(keepends=True), file))
        exec(compile(cell, file, "exec"), names)
    result = lv.verify(names["step"], order=1, seed=SEED)
    repair = result.repairs()[0]
    assert (repair.file, repair.line, repair.new) == ("<ipython-input-0-0123456789ab>", 1, "HALF = 0.5")
    assert names["HALF"] == 0.49
    names["HALF"] = 0.5
    with pytest.warns(UserWarning, match="no longer fails"):
        assert result.repairs() == []


def test_a_diff_keeps_the_ends_of_the_files_lines(tmp_path):
    (file := tmp_path / "mine.py").write_bytes(b"a = 1\r\nb = 2\r\nc = 3")
    assert _diff(str(file), 2, 1, ["b = 4"]).endswith(
        "@@ -1,3 +1,3 @@\n a = 1\r\n-b = 2\r\n+b = 4\r\n c = 3\n\\ No newline at end of file\n"
    )


def test_source_that_cannot_be_edited_gets_a_plain_message(load, tmp_path):
    slipped, typed = MILSTEIN.replace("0.5", "0.49"), {}
    exec(slipped, typed)
    installed = load(slipped, "library", tmp_path / "site-packages")
    stale = lv.verify(load(slipped).step, order=1, seed=SEED)
    (tmp_path / "mine.py").write_text(MILSTEIN.replace("b * I[1]", "2 * b * I[1]"), "utf-8")
    results = {
        "cannot be had": lv.verify(typed["step"], order=1, seed=SEED),
        "installed library": lv.verify(installed.step, order=1, seed=SEED),
        "no longer does": stale,
        "built-in method": lv.verify("em", order=1, seed=SEED),
        "stored without its code": pickle.loads(pickle.dumps(stale)),
    }
    for message, result in results.items():
        with pytest.warns(UserWarning, match=message):
            assert result.repairs() == []
    assert not is_users(np.__file__)
    assert not is_users(json.__file__)


def test_the_limit_of_time_is_kept_and_said(load):
    result = lv.verify(load(MILSTEIN.replace("0.5", "0.49")).step, order=1, seed=SEED)
    with pytest.warns(UserWarning, match="use seconds=2e-09"):
        assert result.repairs(seconds=1e-9) == []
    with pytest.raises(lv.InputError, match="seconds=0"):
        result.repairs(seconds=0)


@pytest.mark.parametrize(
    "loop", ["while n: pass", "[0 for _ in iter(int, 1)]", "for _ in iter(int, 1): pass"]
)
def test_an_edit_that_loops_is_stopped_even_by_code_that_catches_exceptions(load, loop):
    source = "def run(n):\n    try:\n        pass\n    except Exception:\n        return 0\n"
    limit = Limit(float("inf"))
    program = Program(load(source).run, limit)
    program.copy()
    [(block, _)] = program.functions.values()
    limit.reset(float("inf"), 1000)
    with pytest.raises(OutOfTime):
        program.copy(block, source.replace("pass", loop))(1)


def test_an_assignment_that_reads_a_file_is_not_run_again(load, tmp_path):
    np.save(tmp_path / "half.npy", 0.49)
    source = MILSTEIN.replace("0.5", "HALF") + f"HALF = 1 * np.load({str(tmp_path / 'half.npy')!r})\n"
    program = Program(load(source).step, Limit(float("inf")))
    program.copy()
    assert not program.constants


def test_the_command_line_searches_and_repairs_and_its_report_keeps_source_as_text(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    source = MILSTEIN.replace("sde.f(x), sde.g(x)", "sde.f(x), np.minimum(sde.g(x), 5)")
    (tmp_path / "mine.py").write_text(source, "utf-8")
    words = "verify --scheme mine.py:step --order 1 --search --examples 30 --repair --out report"
    assert main(words.split()) == 1
    printed, page = capsys.readouterr(), (tmp_path / "report" / "index.html").read_text("utf-8")
    assert "lv.verify(step, order=1, sde=lv.SDE(" in printed.out
    assert "\n+    a, b = sde.f(x), sde.g(x)  # <b>\n" in printed.out
    assert "[2/2] Looking for the line" in printed.err
    assert page.index("simplest call") < page.index("# &lt;b&gt;") < page.index("<img")
    assert "<b>" not in page
    assert main(["report", "report", "--out", "again"]) == 0
    assert (tmp_path / "again" / "index.html").read_text("utf-8") == page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--search", "give --scheme or --solver too"),
        ("--scheme em --order 1 --examples 5", "without --search"),
        ("--scheme em --order 1 --seconds 5", "without --repair"),
        ("--scheme em --order 1 --search --keep-domain", "no meaning with --search"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(words, message, capsys):
    assert main(["verify", *words.split()]) == 2
    assert message in capsys.readouterr().err
