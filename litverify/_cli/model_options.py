"""MODEL, --set, --x0 and --T: the model that a command works on."""

import math
from argparse import Namespace

from litverify._base.errors import InputError
from litverify._base.inputs import shown
from litverify._cli.examples import model_file
from litverify._model_file import Model, checked_T, read_model


def model_of(options: Namespace, long_run: bool = False) -> Model:
    """The file's model, with the flags over it. With `long_run`, T may be infinite."""
    stored = read_model(model_file(options.model), _params(options.set or []), getattr(options, "x0", None))
    x0, T = stored.x0, stored.T
    if getattr(options, "T", None) is not None:
        T = math.inf if long_run and math.inf == options.T else checked_T(stored.t0, options.T)
    model = Model(stored.sde, x0, T)
    model.settings = stored.settings
    return model


def optional_model(options: Namespace) -> Model | None:
    """None if the command is to use its built-in equations."""
    if options.model is not None:
        return model_of(options)
    if stray := [name for name in ("set", "x0", "T") if getattr(options, name) is not None]:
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
