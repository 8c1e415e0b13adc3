"""What is printed suits any console and shell, and long work is never silent."""

import io
import math
import sys
import time

import numba
import pytest
from rich.console import Console
from rich.file_proxy import FileProxy

import litverify as lv
from litverify._base import compile_notice, heartbeat, kernel_cache
from litverify._base.console import command_line, printable
from litverify._cli import commands, main
from litverify._solver.runs.ensemble import _count


def test_results_print_on_a_cp1252_console(monkeypatch):
    sde = lv.SDE("1 - x", "sqrt(x)/2", (0, "inf"), name="λ ≥ 1\x1b[2J")
    law = lv.law(sde, 1, 1)
    results = [law, lv.check(sde), lv.Scheme("lit2"), lv.verify_law([1.0, 1.1, 0.9] * 40, sde, 1, 1)]
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(*results, sde)
    assert rb"lambda >= 1\x1b[2J" in console.buffer.getvalue()
    assert b"\x1b" not in console.buffer.getvalue()
    assert printable("Itô Φ 日") == r"Itô Phi \u65e5"


@pytest.mark.parametrize("command", ["check", "law"])
def test_control_characters_in_a_name_are_escaped(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = 'name = "a\\u001b[2J"\nf = "1 - x"\ng = "sqrt(x)/2"\ndomain = [0, inf]\nx0 = 1\nT = 1'
    (tmp_path / "m.toml").write_text(model)
    assert main([command, "m.toml"]) == 0
    assert "\x1b" not in "".join(capsys.readouterr())


def test_a_command_is_quoted_for_its_shell():
    words = ["litverify", r"C:\m.toml", "my runs\\", "2^10"]
    assert command_line(words, "win32") == r'litverify C:\m.toml "my runs\\" "2^10"'
    assert command_line(words, "linux") == r"litverify 'C:\m.toml' 'my runs\' '2^10'"


def compiling():
    """As if one of our kernels were."""
    return numba.core.event.trigger_event("numba:compile", data={"dispatcher": _count})


def test_silent_work_and_compilation_show_signs_of_life(monkeypatch, capsys):
    def slow(_):
        time.sleep(0.2)
        with compiling():
            time.sleep(0.3)
        return 0

    monkeypatch.setattr(heartbeat, "FIRST", 0.02)
    monkeypatch.setitem(commands.COMMANDS, "check", slow)
    assert main(["check", "cir"]) == 0
    error = capsys.readouterr().err
    assert "still working" in error
    assert "compiling kernels" in error


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def first_use(monkeypatch):
    monkeypatch.setattr(compile_notice.listener, "_last_end", -math.inf)
    monkeypatch.setattr(kernel_cache, "unkept", [])


@pytest.mark.parametrize("under_a_bar", [False, True])
@pytest.mark.parametrize(("kind", "lines"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0)])
def test_a_run_of_kernels_is_announced_once_where_someone_watches(
    kind, lines, under_a_bar, first_use, monkeypatch
):
    stream = kind()
    monkeypatch.setattr(sys, "stderr", FileProxy(Console(file=stream), stream) if under_a_bar else stream)
    with compiling(), compiling():
        assert stream.getvalue().count("compiling kernels, which later runs reuse.") == lines
    with compiling():
        assert stream.getvalue().count("\n") == lines
    assert heartbeat.note == ""


def test_numba_announces_our_kernels_and_not_a_users(first_use, monkeypatch):
    def ours():
        return 1

    ours.__module__ = _count.__module__
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(kernel_cache, "unkept", ["ours"])
    assert numba.njit(lambda: 1)() == 1
    assert sys.stderr.getvalue() == ""
    assert numba.njit(ours)() == 1
    assert "set NUMBA_CACHE_DIR" in sys.stderr.getvalue()


def test_compilation_goes_on_with_no_stderr_or_a_closed_one(first_use, monkeypatch):
    monkeypatch.setattr(compile_notice, "_PAUSE", -1)
    closed = Terminal()
    closed.close()
    for stream in (None, closed, object()):
        monkeypatch.setattr(sys, "stderr", stream)
        with compiling():
            assert heartbeat.note
