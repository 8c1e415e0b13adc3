"""A boundary-preserving solver for dX = f(X)dt + g(X)dB, and a verifier for SDE schemes.

Names load on first use, so that importing the package, as pytest does for its plugin, costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from litverify._base.version import VERSION as _VERSION

__version__ = _VERSION

if _TYPE_CHECKING:
    from litverify import models as models
    from litverify._base.errors import AssumptionError as AssumptionError
    from litverify._base.errors import ExpressionError as ExpressionError
    from litverify._base.errors import InputError as InputError
    from litverify._base.errors import LimitError as LimitError
    from litverify._base.errors import LitverifyError as LitverifyError
    from litverify._claims.diagnosis import Diagnosis as Diagnosis
    from litverify._claims.diagnosis import check as check
    from litverify._falsify.search import falsify as falsify
    from litverify._model_file import load_model as load_model
    from litverify._oracles.law import Law as Law
    from litverify._oracles.law import law as law
    from litverify._solver.equation.sde import SDE as SDE
    from litverify._solver.methods.scheme import Scheme as Scheme
    from litverify._solver.runs.brownian import Brownian as Brownian
    from litverify._solver.runs.ensemble import Ensemble as Ensemble
    from litverify._solver.runs.ensemble import ensemble as ensemble
    from litverify._solver.runs.solve import Solution as Solution
    from litverify._solver.runs.solve import solve as solve
    from litverify._systems.system import System as System
    from litverify._verifier.convergence.study import Study as Study
    from litverify._verifier.convergence.study import convergence as convergence
    from litverify._verifier.verdicts.noise import verify_noise as verify_noise
    from litverify._verifier.verdicts.paths import verify_paths as verify_paths
    from litverify._verifier.verdicts.result import Result as Result
    from litverify._verifier.verdicts.result import Verification as Verification
    from litverify._verifier.verdicts.samples import verify_law as verify_law
    from litverify._verifier.verdicts.scheme import verify as verify
    from litverify._verifier.verdicts.solver import verify_solver as verify_solver

_PLACES = {
    "_solver.equation.sde": ["SDE"],
    "_systems.system": ["System"],
    "_base.errors": ["AssumptionError", "ExpressionError", "InputError", "LimitError", "LitverifyError"],
    "_falsify.search": ["falsify"],
    "_model_file": ["load_model"],
    "_solver.runs.brownian": ["Brownian"],
    "_oracles.law": ["Law", "law"],
    "_solver.runs.ensemble": ["Ensemble", "ensemble"],
    "_solver.methods.scheme": ["Scheme"],
    "_solver.runs.solve": ["Solution", "solve"],
    "_claims.diagnosis": ["Diagnosis", "check"],
    "_verifier.convergence.study": ["Study", "convergence"],
    "_verifier.verdicts.paths": ["verify_paths"],
    "_verifier.verdicts.samples": ["verify_law"],
    "_verifier.verdicts.solver": ["verify_solver"],
    "_verifier.verdicts.result": ["Result", "Verification"],
    "_verifier.verdicts.scheme": ["verify"],
    "_verifier.verdicts.noise": ["verify_noise"],
}
_MODULES = ["adapters", "models", "reference", "strategies", "testing"]
__all__ = [*(name for names in _PLACES.values() for name in names), "models"]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"litverify.{name}")
    for place, names in _PLACES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"litverify.{place}"), name)
            return globals()[name]
    raise AttributeError(f"module 'litverify' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
