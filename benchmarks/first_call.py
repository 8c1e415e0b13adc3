"""The README's first `solve` on an empty cache, over that of another version: python benchmarks/first_call.py FOLDER

FOLDER is a checkout of that version, as `git worktree add FOLDER 37ea7e2` makes.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import Goals, fastest

SCRIPT = """
import litverify as lv
sde = lv.SDE("beta*x*(1 - x) - x", "0.5x*(1 - x)", domain=(0, 1), params={"beta": 2})
lv.solve(sde, x0=0.1, T=5, paths=1000, seed=0)
"""


def cold(checkout):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run(
            [sys.executable, "-c", SCRIPT], cwd=checkout, env=environment, check=True, capture_output=True
        )


if __name__ == "__main__":
    goals = Goals()
    now, then = fastest(partial(cold, Path(__file__).parents[1]), partial(cold, sys.argv[1]), rounds=3)
    goals.add(
        "The first solve, over the other version's",
        now / then,
        f"{now:.1f} s against {then:.1f} s",
        0.5,
    )
    sys.exit(not goals.met)
