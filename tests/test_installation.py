"""The kernel cache, the packages that are built, and other people's test runs."""

import os
import runpy
import shutil
import subprocess
import sys
import tarfile
import zipfile

import numba
import pytest
from common import ROOT, slow
from numba.core import caching

from litverify._base import kernel_cache


def python(*words, cwd=ROOT, **env):
    return subprocess.run(
        [sys.executable, *words], cwd=cwd, env=os.environ | env, capture_output=True, text=True
    )


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """Runs one small kernel as a new process would, and says whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "unkept", [])
    monkeypatch.syspath_prepend(tmp_path)
    source = "from litverify._base.compiled import kernel\n@kernel\ndef double(x): return 2 * x"
    (tmp_path / "tiny.py").write_text(source)

    def run():
        double = runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["double"]
        assert double(2.0) == 4
        return bool(double.stats.cache_hits)

    return run


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:999] + bytes(200) + data[1199:]])
def test_a_damaged_cache_mends_itself(tiny, tmp_path, pattern, damage):
    assert not tiny()
    [file] = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    tiny()
    assert tiny()


@pytest.mark.parametrize(
    ("owner", "name"), [(caching.IndexDataCacheFile, "_open_for_write"), (caching.os, "makedirs")]
)
def test_a_kernel_runs_with_a_full_disk_or_no_writable_folder(tiny, monkeypatch, owner, name):
    def refuse(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(owner, name, refuse)
    assert not tiny()
    assert kernel_cache.unkept


def test_a_constant_two_imports_away_renames_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_ROOT", tmp_path)
    package = tmp_path / "litverify"
    package.mkdir()
    (package / "a.py").write_text("from litverify.b import (\n    N,\n)")
    (package / "b.py").write_text("from litverify import c\nN = c.N")
    names = set()
    for constant in (1, 2):
        (package / "c.py").write_text(f"N = {constant}")
        names.add(kernel_cache.fingerprint.__wrapped__(package / "a.py"))
    assert len(names) == 2


def test_disabling_the_compiler_gets_a_message():
    run = python("-m", "litverify", "formula", "lit2", NUMBA_DISABLE_JIT="1")
    assert (run.returncode, run.stderr.count("Traceback")) == (2, 0)
    assert "set NUMBA_DISABLE_JIT=0" in run.stderr


def test_the_plugin_uses_no_option_that_pluggy_1_0_lacks():
    from litverify._pytest_plugin import pytest_runtest_makereport as hook

    assert not hook.pytest_impl.get("wrapper")


def test_the_marker_takes_its_subject_by_keyword(tmp_path):
    (tmp_path / "test_a.py").write_text(
        'import pytest\n@pytest.mark.litverify(subject="Mine")\ndef test_a(): pass'
    )
    words = "-m", "pytest", "-p", "litverify._pytest_plugin", "--litverify-report", "out"
    python(*words, cwd=tmp_path, PYTHONPATH=str(ROOT), PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    assert '"subject":"Mine"' in (tmp_path / "out" / "results.json").read_text()


@slow
def test_the_sdist_has_its_tests_and_its_wheel_has_the_examples(tmp_path):
    def build(kind, source):
        run = python(
            "-c", f"from setuptools import build_meta as b; b.build_{kind}({str(tmp_path)!r})", cwd=source
        )
        assert run.returncode == 0, run.stderr

    pytest.importorskip("setuptools", "70.1")
    clean = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
    build("sdist", shutil.copytree(ROOT, tmp_path / "clone", ignore=clean))
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path / "sdist", filter="data")
    [source] = (tmp_path / "sdist").iterdir()
    run = python("-m", "pytest", "--collect-only", "-q", cwd=source)
    assert run.returncode == 0, run.stdout[-2000:]
    build("wheel", source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert 'name = "Nagumo"' in python("-m", "litverify", "example", "nagumo", cwd=tmp_path / "site").stdout
