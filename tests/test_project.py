"""The project's own rules: its docs run, its imports go one way, and its faults can be planted."""

import linecache
import re
import shlex
import shutil

import pytest
from common import ROOT, SLOW, report
from faults import FAULTS

from litverify._cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    """A block that starts with `# NAME` is that file. An `output` block must appear in what was last printed.

    Blocks marked `sh` install things or take minutes, and are not run.
    """
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for kind, block in re.findall(r"^```(.*)\n((?:.*\n)*?)```$", text, re.MULTILINE):
        if file := re.match(r"# (\w+\.(?:py|toml))\n", block):
            (tmp_path / file[1]).write_text(block, "utf-8")
        if kind == "python":
            capsys.readouterr()
            cell = f"<{page.name} {len(linecache.cache)}>"  # as a notebook keeps its source
            linecache.cache[cell] = len(block), None, block.splitlines(keepends=True), cell
            exec(compile(block, cell, "exec"), names)
            for name in [name for name in names if name.startswith("test_")]:
                names.pop(name)()
        elif kind == "console":
            for line in block.splitlines():
                assert main(shlex.split(line, comments=True)[2:]) == ("# fails" in line), line
        elif kind.endswith(" output"):
            assert " ".join(block.split()) in " ".join(capsys.readouterr().out.split())
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or re.search(
            rf"(?im)^#+ {anchor.replace('-', '[ -]')}$", path.read_text("utf-8")
        ), anchor


def test_each_test_that_the_docs_name_exists():
    written = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs" / "claims.md").read_text("utf-8"))
    assert len(named) > 15
    assert [name for name in named if f"def {name}(" not in written] == []


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_has_one_place_in_the_solver(name):
    file, right, _, tests = FAULTS[name]
    assert (ROOT / "litverify" / file).read_text("utf-8").count(right) == 1
    file, _, test = tests.partition("::")
    assert f"def {test.partition('[')[0]}" in (ROOT / "tests" / file).read_text("utf-8")


def test_the_report_says_what_the_quick_run_leaves_out_and_every_property_follows_the_profile():
    """A property that set `max_examples` itself would not deepen, and one that set `phases` might not shrink."""
    left = ["repeats of the verifier's cases, and errors under about 0.02 in a law (tox -e slow has both)"]
    report(untested=[] if SLOW else left)
    for path in (ROOT / "tests").rglob("test_*.py"):
        assert not re.search(r"(?m)^(@|\w+ = )settings\(", path.read_text("utf-8")), path
