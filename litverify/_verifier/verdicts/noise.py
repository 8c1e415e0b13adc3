"""`verify_noise`: the tests of a generator, turned on anyone's."""

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._base.inputs import shown, whole
from litverify._report.contents import run_record
from litverify._solver.methods.functions import check_arguments
from litverify._solver.runs.brownian import check_seed
from litverify._verifier.findings import Aside, Fact, Findings
from litverify._verifier.statistics.sampler import FALSE_ALARM, Sampler, check_sampler
from litverify._verifier.verdicts.assembler import assembled
from litverify._verifier.verdicts.result import Result

_STEPS = 128
"""With 20,000 paths, a variance 1% off is 11 standard errors off, and the test rejects from 5.5."""
_MOST_VALUES = 2**24


@watched
def verify_noise(sampler: Sampler, paths: int = 20_000, seed: int | None = None) -> Result:
    """Test a generator of Brownian increments and iterated integrals.

    sampler(T, steps, paths, seed) returns {multi-index: (paths, steps) array}, or the increments alone. It is
    tested for the exact means and covariances, normality, independence over steps, paths and seeds, Chen's lemma
    and the shuffle identities. With several noises, its integrals up to order 1.5 are, and so is the law of its Lévy
    areas. A right one fails with probability below 1e-6, and a pass says what it could have missed.
    """
    if not callable(sampler):
        raise InputError(f"sampler={shown(sampler)} must be a function of (T, steps, paths, seed).")
    name = getattr(sampler, "__name__", type(sampler).__name__)
    check_arguments(sampler, name, "T, steps, paths, seed")
    seed = check_seed(None) % 2**31 if seed is None else check_seed(seed)  # many generators take no more
    paths, steps = whole("paths", paths, 1000, 10**6), _STEPS
    while paths * steps > _MOST_VALUES:
        steps //= 2
    found = Findings(check_sampler(sampler, name, paths, seed, steps))
    found += [Aside("sampler.false_alarm", rate=FALSE_ALARM)]
    record = run_record(f"litverify.verify_noise({name}, paths={paths}, seed={seed})", seed)
    return Result(*assembled(Fact("sampler.title", name=name), found, record))
