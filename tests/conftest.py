"""Hypothesis profiles. LITVERIFY_PROFILE=deep runs many more examples, and shrinks those that fail."""

import os

from common import SLOW
from hypothesis import HealthCheck, Phase, settings

# xdist's workers inherit this. They fill the cores already, and more threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

COMMON = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile(
    "quick",
    max_examples=25 if SLOW else 6,
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],
    **COMMON,
)
settings.register_profile("deep", max_examples=500, print_blob=True, **COMMON)
settings.load_profile(os.environ.get("LITVERIFY_PROFILE", "quick"))
