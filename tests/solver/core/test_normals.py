"""The generator: its published known answers, and its distribution far out."""

import csv

import mpmath
import numba
import numpy as np
import pytest
from common import ROOT, SEED
from scipy import stats

import litverify as lv
from litverify._solver.core import normals
from litverify._solver.runs.brownian import stream_of

pytestmark = pytest.mark.litverify("Normals")


@numba.njit
def _philox(steps, paths, pair, k0, k1):
    bits = np.empty((2, 16), np.uint64)
    normals.philox(16, (steps, paths, 0, pair, k0, k1, bits[0], bits[1]))
    return bits[:, 0]


@numba.njit
def _box_muller(bits):
    out = np.empty(bits.shape)
    normals.box_muller(bits, out, bits.shape[1])
    return out


def test_philox_gives_its_published_known_answers():
    with (ROOT / "reference_data" / "philox.csv").open() as stream:
        rows = [
            [[int(word, 16) for word in cell.split()] for cell in row] for row in list(csv.reader(stream))[1:]
        ]
    assert len(rows) == 3
    for counter, key, answer in rows:
        steps, paths = (np.full(16, counter[k] + (counter[k + 1] << 32), np.uint64) for k in (0, 2))
        assert _philox(steps, paths, 0, *np.array(key, np.uint64)).copy().view(np.uint32).tolist() == answer


def test_box_muller_is_right_to_rounding_out_to_nine_standard_deviations():
    rng = np.random.default_rng(SEED)
    bits = rng.integers(2**64, size=(2, 1024), dtype=np.uint64)
    bits[0] >>= np.arange(1024, dtype=np.uint64) % np.uint64(64)
    bits[0, :2] = 0, 2**64 - 1
    found = _box_muller(bits)
    assert np.hypot(*found[:, 0]) > 9.49
    with mpmath.workdps(40):
        for (first, second), pair in zip(bits.T.tolist(), found.T, strict=True):
            radius = mpmath.sqrt(-2 * mpmath.log((first + mpmath.mpf(0.5)) / 2**64))
            angle = (mpmath.mpf(second >> 12) / 2**52 - 0.5) * mpmath.pi / 2
            exact = [radius * mpmath.cos(angle) * (-1) ** (second & 1), radius * mpmath.sin(angle)]
            exact = np.array(exact[::-1] if second & 2 else exact, dtype=float)
            # Rounding the uniform by ε moves a small radius by ε/radius.
            np.testing.assert_allclose(pair, exact, rtol=0, atol=1e-15 * float(radius + 1 / radius))


def test_the_tails_of_2e8_normals_hold_their_share():
    """Two-sided binomial tests of each tail from 3 to 6 standard deviations, at 1e-6 in all."""
    noise, levels, far = lv.Brownian(10**5, 10**5, 1000, SEED, modes=2), np.arange(3, 6.5, 0.5), []
    for dB, area in stream_of(noise).tiles(((1,), (1, 0)), noise.steps, range(noise.steps), range(1000)):
        far += [z[np.abs(z) > 3] for z in (dB, (area - dB / 2) * 12**0.5)]
    far = np.concatenate(far)
    for level, sign in ((level, sign) for level in levels for sign in (1, -1)):
        law, count = stats.binom(2 * 10**8, stats.norm.sf(level)), (sign * far > level).sum()
        assert min(law.cdf(count), law.sf(count - 1)) > 1e-6 / (4 * levels.size), (level, sign)
