"""Record what the installed package offers, as a release to keep to. In tests/: python -m releases.record NAME

It writes the folder NAME beside this file, and test_releases.py then holds every later version to it. Add a new
kind of result to `results`, a new kind of file to `COMMANDS`, and a new kind of path to `runs.RUNS`.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from releases import runs

import litverify as lv
from litverify._cli import main
from litverify._cli.arguments import parser

MODULES = [
    "litverify",
    "litverify.models",
    "litverify.adapters",
    "litverify.reference",
    "litverify.strategies",
    "litverify.testing",
]
METHODS = ["lem", "lit0.5", *(f"lit{k / 2:g}" for k in range(2, 9)), "lamperti-implicit", "em", "sem", "te"]
MODEL = """name = "Épidémie"
f = "β*x(1 - x)(x - 0.2)"
g = "sigma·x(1 − x)"
domain = [0, "2/2"]
x0 = 0.3
T = 0.5

[params]
β = 1.5
sigma = 0.9
"""
MODELS = {
    "model.toml": MODEL,
    "threshold.toml": 'f = "0.6"\ng = "1"\ndomain = [-inf, 1]\nends = "absorb"\nx0 = 0.7\nT = 0.25\n',
    "rates.toml": """state = "r"
f = "0.5*(theta - r)"
g = "sigma*sqrt(r)"
calculus = "stratonovich"
domain = [0, inf]
x0 = "2/50"
times = [0.25, "1/2", 1]
dt = 0.1
method = "lit1.5-adaptive"
paths = 3
seed = 5

[params]
theta = "0.04 + 0.01*t"
sigma = { times = [0, 0.5], values = [0.1, 0.2], between = "hold" }
""",
    "system.toml": """state = ["a", "v"]
f = ["v", "-k*sin(a)"]
g = [[0], ["v/3"]]
x0 = ["pi/6", 3]
T = 1

[params]
k = 2
""",
}
_THRESHOLD = "solve threshold.toml --steps 8 --seed 1"
_SOLVE = "solve model.toml --method lit2 --steps 4 --seed 1"
COMMANDS = {
    "paths.csv": f"{_SOLVE} --paths 3 --out paths.csv",
    "paths.npz": f"{_SOLVE} --paths 3 --out paths.npz",
    "summary.csv": f"{_SOLVE} --paths 2000 --save-every 4 --summary --out summary.csv",
    "summary.npz": f"{_SOLVE} --paths 2000 --save-every 4 --summary --out summary.npz",
    "results.json": "verify model.toml --scheme em --order 1 --paths 50 --steps 8 16 --out .",
    "law.csv": "law threshold.toml --out law.csv",
    "hits.csv": f"{_THRESHOLD} --paths 5 --out hits.csv",
    "hits_hit_time.csv": f"{_THRESHOLD} --paths 5 --out hits.csv",
    "hits.npz": f"{_THRESHOLD} --paths 5 --out hits.npz",
    "absorbed.csv": f"{_THRESHOLD} --paths 2000 --save-every 8 --summary --out absorbed.csv",
}
"""The command that writes each file, in a folder that holds the `MODELS`."""
_PROTOCOLS = ["__bool__", "__iter__", "__getitem__", "_repr_html_", "_repr_latex_"]


def arguments(function):
    """[name, kind, default] for each, or None if users cannot call it because it needs a private one."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    if any(p.name.startswith("_") and p.default is p.empty for p in found):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if not p.name.startswith("_")
    ]


def results():
    """One of each kind of object that users are handed."""
    sde, noise = lv.models.sis(), lv.Brownian(1, 16, 2, 0)
    verification = lv.verify("em", sde, 1, steps=[8, 16], paths=5, seed=0)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.toml").write_text(MODEL, "utf-8")
        model = lv.load_model(Path(folder, "model.toml"))
    return {
        "SDE": sde,
        "Brownian": noise,
        "integrals": noise.integrals(),
        "Scheme": lv.Scheme("lem"),
        "solve": lv.solve(sde, 0.5, 1, noise=noise),
        "ensemble": lv.ensemble(sde, 0.5, 1, noise=noise),
        "check": lv.check(sde),
        "convergence": verification.study,
        "reference": verification.study.reference,
        "verify": verification,
        "counterexample": verification.counterexample,
        "verify_noise": lv.verify_noise(lambda *given: lv.Brownian(*given).integrals(order=0.5), 1000, 0),
        "load_model": model,
        "System": lv.System(["y", "-x"], [["0"], ["1"]], state=["x", "y"]),
        "law": lv.law(sde, 0.5, 1),
        "AssumptionError": lv.AssumptionError("text", 1),
    }


def attributes(value):
    """{name: its arguments, if it is a method of ours}."""
    inherited = {name for base in (dict, tuple, Exception) if isinstance(value, base) for name in dir(base)}
    names = [n for n in dir(value) if n in _PROTOCOLS or not (n.startswith("_") or n in inherited)]
    members = {name: inspect.getattr_static(value, name) for name in names}
    return {
        name: arguments(member) if inspect.isfunction(member) else None for name, member in members.items()
    }


def flags(command):
    """{flag, or the number of a positional argument: how it is read}."""
    found, place = {}, 0
    for action in command._actions:
        place += not action.option_strings
        for name in action.option_strings or [str(place)]:
            found[name] = {
                "values": action.nargs,
                "required": action.required,
                "choices": action.choices and sorted(action.choices),
                "default": repr(action.default),
            }
    return found


def interface():
    """Every public name, argument, attribute, command and flag."""
    names = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }
    top, objects = parser(), results()
    [commands] = (a.choices for a in top._actions if isinstance(a, argparse._SubParsersAction))
    return {
        "names": {name: arguments(value) if callable(value) else None for name, value in names.items()},
        "bases": {
            name: [base.__name__ for base in value.__mro__[1:] if base.__name__ != "Generic"]
            for name, value in names.items()
            if isinstance(value, type)
        },
        "attributes": {name: attributes(value) for name, value in objects.items()},
        "tuples": {name: list(value._fields) for name, value in objects.items() if isinstance(value, tuple)},
        "dataclasses": [name for name, value in objects.items() if dataclasses.is_dataclass(value)],
        "commands": {"": flags(top)} | {name: flags(command) for name, command in commands.items()},
    }


def paths(case):
    """Two paths of a case (method, model, Brownian's arguments). With none of those, `solve` makes the noise."""
    method, model, noise = case
    source = {"noise": lv.Brownian(*noise)} if noise else {"paths": 2, "seed": 7}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # four steps are too few for some
        return lv.solve(getattr(lv.models, model)(), 0.3, 0.25, 4, method, **source).x.tolist()


def cases():
    noises = [None, [0.25, 4, 2, 7, 3], [0.25, 12, 2, 7, 4, "trapezoid"]]
    for method in METHODS:
        models = ["nagumo", "gbm"] if method.startswith(("lit", "lem")) else ["nagumo", "cir"]
        yield from ([method, model, noise] for model in models for noise in noises)


def record(folder):
    folder.mkdir(exist_ok=True)
    (folder / "interface.json").write_text(
        json.dumps(interface(), indent=0, ensure_ascii=False) + "\n", "utf-8"
    )
    rows = [json.dumps([case, paths(case)]) for case in cases()]
    (folder / "paths.json").write_text("[\n" + ",\n".join(rows) + "\n]\n")
    rows = [f"{json.dumps(name)}: {json.dumps(runs.outcome(run))}" for name, run in runs.RUNS.items()]
    (folder / "runs.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, text in MODELS.items():
            Path(name).write_text(text, "utf-8")
        for command in COMMANDS.values():
            main(command.split())
        for name in (*MODELS, *COMMANDS):
            shutil.copy(name, folder)
    (folder / "commands.json").write_text(json.dumps(COMMANDS, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(__file__).resolve().parent / sys.argv[1])
