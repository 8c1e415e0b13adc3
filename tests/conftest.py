"""Hypothesis profiles. LITVERIFY_PROFILE=deep runs many more examples."""

import os

from hypothesis import HealthCheck, settings

COMMON = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=20, derandomize=True, **COMMON)
settings.register_profile("deep", max_examples=500, print_blob=True, **COMMON)
settings.load_profile(os.environ.get("LITVERIFY_PROFILE", "quick"))
