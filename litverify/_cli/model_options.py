"""MODEL, --set, --x0, --t0 and --T: the model that a command works on."""

import math
from argparse import Namespace

from litverify._base.errors import InputError
from litverify._base.inputs import real, shown
from litverify._cli.examples import model_file
from litverify._model_file import Model, checked_T, read_model


def model_of(options: Namespace, long_run: bool = False) -> Model:
    """The file's model, with the flags over it. With `long_run`, T may be infinite."""
    stored = read_model(model_file(options.model), _params(options.set or []), getattr(options, "x0", None))
    settings = dict(stored.settings)
    t0 = stored.t0
    if getattr(options, "t0", None) is not None:
        t0 = settings["t0"] = real("t0", options.t0)
    T = stored.T
    if getattr(options, "T", None) is not None:
        T = options.T
    elif getattr(options, "times", None):
        T = max(T, *options.times)  # the run ends at the last of them, so t0 may lie beyond the file's T
    if not (long_run and math.inf == T):
        T = checked_T(t0, T)
    model = Model(stored.sde, stored.x0, T)
    model.settings = settings
    return model


def optional_model(options: Namespace) -> Model | None:
    """None if the command is to use its built-in equations."""
    if options.model is not None:
        return model_of(options)
    if stray := [name for name in ("set", "x0", "t0", "T") if getattr(options, name) is not None]:
        raise InputError(
            f"--{stray[0]} changes a model: name one, as in litverify verify cir, or leave it out."
        )
    return None


def _params(words: list[str]) -> dict[str, str]:
    params = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if not (name and value):
            raise InputError(f"--set {shown(word)} must be a name and a value, as in --set sigma=0.2.")
        params[name] = value
    return params
