"""What is printed suits any console and shell, and long work is never silent."""

import io
import sys
import time

import numba
import pytest

import litverify as lv
from litverify._base import heartbeat
from litverify._base.console import command_line, printable
from litverify._cli import commands, main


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


def test_silent_work_and_compilation_show_signs_of_life(monkeypatch, capsys):
    def slow(_):
        time.sleep(0.2)
        with numba.core.event.trigger_event("numba:compile"):
            time.sleep(0.3)
        return 0

    monkeypatch.setattr(heartbeat, "FIRST", 0.02)
    monkeypatch.setitem(commands.COMMANDS, "check", slow)
    assert main(["check", "cir"]) == 0
    error = capsys.readouterr().err
    assert "still working" in error
    assert "compiling kernels" in error
