"""Plant each fault in a copy of the package, and require that the tests catch it: tox -e faults [-- WORDS]."""

import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from os import environ
from pathlib import Path

import machine

ROOT = Path(__file__).parent.parent
ORACLE, LAWS, IDENTITIES = (
    "oracles/test_oracle_paths.py",
    "solver/core/test_laws.py",
    "solver/core/test_identities.py",
)
SOLVE, NORMALS, BEYOND = (
    "solver/runs/test_solve.py",
    "solver/core/test_normals.py",
    "solver/methods/test_beyond_the_paper.py",
)
ADAPTIVE, ENDS, LAW = (
    "solver/halving/test_adaptive.py",
    "solver/ends/test_reachable_ends.py",
    "oracles/test_law.py",
)
TIME, SEVERAL = "solver/time/test_time.py", "systems/test_several_noises.py"
HARD = "solver/time/test_hard_cases.py"
TELLING, MEET = "together/test_scenarios.py::test_a_telling_scenario", "together/test_wrong_in_silence.py"
PATHS = "verifier/test_verify_paths.py::test_"
UNITS = "verifier/test_units_of_data.py"
REFERENCE, CLAIM = "test_reference.py", "claims/test_propositions.py::test_"

# What is wrong: (file, right text, wrong text, the tests that must notice). One test alone runs at its slow size.
FAULTS = {
    "a sign in H": ("_solver/core/ball_series.py", "self.g - speed.derivative()", "self.g + speed.derivative()", ORACLE),
    "no ½ in H": ("_solver/core/ball_series.py", "speed.derivative() / 2", "speed.derivative()", "verifier/test_orders.py::test_a_fine_scheme_without_the_transform_has_the_same_limit"),
    "no g in d/dy": ("_solver/core/ball_series.py", "speed * series.derivative()", "series.derivative()", ORACLE),
    "Φ ignores g's sign": ("_solver/core/lamperti.py", "self.sign * values + 0.0", "values + 0.0", REFERENCE),
    "periods counted the wrong way where g < 0": ("_solver/core/lamperti.py", "self.period, self.sign * turns", "self.period, turns", f"{CLAIM}the_solvers_floats_are_right_on_half_lines_and_the_line_at_any_scale_and_origin"),
    "periods added to Φ the wrong way where g < 0": ("_solver/core/lamperti.py", "self.sign * turns * self.period", "turns * self.period", f"{CLAIM}the_solvers_floats_are_right_on_half_lines_and_the_line_at_any_scale_and_origin"),
    "no inward rounding below": ("_solver/core/chart.py", "if x < least:", "if False:", SOLVE),
    "no inward rounding above": ("_solver/core/chart.py", "elif x > most:", "elif False:", SOLVE),
    "the two distances swapped": ("_solver/core/chart.py", "np.maximum(lower, TINY), np.maximum(upper, TINY)", "np.maximum(upper, TINY), np.maximum(lower, TINY)", SOLVE),
    "an integral runs on to the end of the step of a hit": ("_solver/runs/integrals.py", "length = hit[path] - elapsed[step, 0]", "length = h", "solver/runs/test_accumulate.py::test_integrals_stop_at_the_hit"),
    "a loose table": ("_solver/core/coefficients.py", "_TOLERANCE = 2e-14", "_TOLERANCE = 2e-6", ORACLE),
    "Assumption 3 unchecked": ("_solver/core/assumptions.py", "if not math.isfinite(ratio):", "if False:", "solver/equation/test_equation.py"),
    "no ½ in L⁰": ("_solver/core/terms.py", "+= value / 2", "+= value", "solver/core/test_terms.py"),
    "L⁰ and L¹ swapped": ("_solver/core/terms.py", "_l1 if word[0] else _l0", "_l0 if word[0] else _l1", "solver/core/test_terms.py"),
    "the Δt² term dropped from A_1.5": ("_solver/core/multi_indices.py", "twice_order -= 1", "pass", "verifier/test_orders.py"),
    "the I_(1,1,0) term dropped": ("_solver/core/coefficients.py", "words.index(word)] = 1", "words.index(word)] = word != (1, 1, 0)", "verifier/test_orders.py"),
    "the top term of lit4 dropped": ("_solver/core/coefficients.py", "words.index(word)] = 1", "words.index(word)] = len(word) < 7", "solver/core/test_high_orders.py"),
    "no factorial in the time integrals": ("_solver/core/multi_indices.py", " / math.factorial(len(word))", "", "verifier/test_orders.py"),
    "a sum kept from the step before": ("_solver/core/kernel.py", "total[i] = 0.0", "total[i] *= 1e-3", ORACLE),
    "a Chen term with its factors swapped": ("_solver/core/iterated.py", "row[word[:k]], row[word[k:]]", "row[word[k:]] if k else -1, row[word[: k or None]]", IDENTITIES),
    "Chen's lemma applied shortest first": ("_solver/core/iterated.py", "key=len, reverse=True", "key=len", IDENTITIES),
    "a variance as a standard deviation": ("_solver/core/iterated.py", "h ** (weight(word) / 2)", "h ** weight(word)", LAWS),
    "Legendre polynomials of the wrong norm": ("_solver/core/moments.py", "2 * (j % MAX_MODES) + 1", "j % MAX_MODES + 1", LAWS),
    "plain products for Wick products": ("_solver/core/iterated.py", "-times, c", "0 * times, c", LAWS),
    "a plain square for a Wick square": ("_solver/core/iterated.py", "shift_ab = -1.0", "shift_ab = -0.0", LAWS),
    "a variance 1% too large": ("_solver/core/normals.py", "first.load().sqrt()", "(first.load() * 1.01).sqrt()", NORMALS),
    "nine rounds of Philox": ("_solver/core/normals.py", "_ROUNDS = 10", "_ROUNDS = 9", NORMALS),
    "every pair of modes alike": ("_solver/core/normals.py", "(pair << 48)", "(pair & 0)", LAWS),
    "every batch the same paths": ("_solver/core/iterated.py", "= path + column + i", "= column + i", SOLVE),
    "the same noise after each saved time": ("_solver/core/kernel.py", "stop - start, k, drawn - k", "stop - start, k - steps[0], drawn - k", SOLVE),
    "a fixed noise for every order": ("_solver/runs/noise_resolution.py", "if order < 2:", "if order < 9:", "solver/core/test_high_orders.py"),
    "the trapezoid without its ½": ("_solver/core/moments.py", "monomial: value / 2", "monomial: value", IDENTITIES),
    "taming by M for √M": ("_solver/methods/comparison.py", "math.sqrt(steps)", "steps", SOLVE),
    "a last step past T": ("_solver/runs/grid.py", "max(1, math.ceil(ratio))", "max(1, math.floor(ratio))", SOLVE),
    "a sign in the implicit equation": ("_solver/core/newton.py", "target) - h * push", "target) + h * push", BEYOND),
    "no ½ in Feller's test": ("_solver/ends/feller.py", "2 * point.f[0] / point.scale", "point.f[0] / point.scale", "solver/ends/test_ends.py"),
    "a variance that forgets the batches' means": ("_solver/runs/ensemble.py", "gap * gap * self.paths", "0 * gap * self.paths", "solver/runs/test_ensemble.py"),
    "halves that forget their whole": ("_solver/halving/bridge.py", "target[i] = source[chosen[i]]", "target[i] = source[chosen[n - 1 - i]]", ADAPTIVE),
    "the two halves swapped": ("_solver/halving/bridge.py", "for side in (-1, 1)", "for side in (1, -1)", ADAPTIVE),
    "the same new normals at every node": ("_solver/halving/bridge.py", "np.uint64(node & 0xFFFFFFFF)", "np.uint64(0)", ADAPTIVE),
    "a step's own normals drawn again as new ones": ("_solver/halving/bridge.py", "_NEW + pair, k0, k1,", "pair, bridge.k0, bridge.k1,", ADAPTIVE),
    "a half with the length of its whole": ("_solver/halving/kernel.py", "1 - math.frexp(node)[1]", "min(2 - math.frexp(node)[1], 0)", ADAPTIVE),
    "an odd number of finest steps halved unevenly in time": ("_solver/halving/kernel.py", "frame.end = node.end", "frame.end = node.end - (node.end - node.begin == 3)", ADAPTIVE),
    "halving only when the noise points down": ("_solver/halving/tagged.py", "(landed & free & short)", "(landed & free & (short | (new[i] > old[i])))", ADAPTIVE),
    "steps four times as long as is allowed": ("_solver/halving/step_size.py", "longest: Array = 2 **", "longest: Array = 4 * 2 **", ADAPTIVE),
    "no bound on the drift's error": ("_solver/halving/step_size.py", "np.minimum(for_bias, r / LEAST_CHANGE)", "0", ADAPTIVE),
    "a step blind to its surroundings": ("_solver/halving/step_size.py", "(1.0, 0.5, 0.2, 0.07, 0.02)", "(1.0, 0.0, 0.0, 0.0, 0.0)", ADAPTIVE),
    "a jump in H unseen": ("_solver/halving/step_size.py", "jumps**2 / MOST_JUMP", "0", ADAPTIVE),
    "crossings between grid points unseen": ("_solver/ends/kernel.py", "move * move - 2 * h * math.log(uniform(state))", "move * move", ENDS),
    "a Bessel process of twice the dimension": ("_solver/ends/kernel.py", "zone.delta / 2", "zone.delta", ENDS),
    "absorption at the end of its step": ("_solver/ends/kernel.py", "h / (1 + ratio)", "h", ENDS),
    "a cut that absorbs in place of the end": ("_oracles/radau.py", "own / np.abs(flow)", "0", LAW),
    "time: no term in s'": ("_solver/time/timeline.py", "part.tilt = tilt * stretch", "part.tilt = 0.0", TIME),
    "time: steps that straddle a jump": ("_solver/time/timeline.py", "part.rough |= timeline.rough[cell]", "pass", TIME),
    "time: steps that are long for the forcing": ("_solver/time/timeline.py", "weights.swings[k] = h * math.sqrt(12", "weights.swings[k] = 0 * math.sqrt(12", TIME),
    "time: a verdict kept from the part before": ("_solver/time/step_size.py", "if known.stamp != weights.part[0].stamp:", "if known.stamp == 0 or known.verdict != ACCEPT:", TIME),
    "time: no turning points among the landmarks": ("_solver/time/landmarks.py", "turns = _sign_changes(argument.rate, grid)", "turns = grid[:0]", f"{HARD}::test_a_narrow_pulse_of_any_shape_is_seen_on_a_given_path_by_the_law_and_with_no_noise[a box on a crest]"),
    "time: an end judged at one time": ("_solver/time/forcing.py", "chosen += [int(np.nanargmin(pull)), int(np.nanargmax(pull))]", "pass", HARD),
    "time: a wall's drift held over a long part": ("_solver/time/ends.py", "(steady or instant)", "True", HARD),
    "time: the mass beside an end at the mean inflow": ("_solver/time/ends.py", "if part.last and", "if False and", f"{HARD}::test_time_meets_every_other_feature_and_paths_keep_the_law_of_the_forward_equation[an inflow that touches zero-32]"),
    "time: a chain's table kept from another time": ("_solver/time/ends.py", "stale |= ratio != side.held[k]", "stale |= math.isnan(side.held[k])", f"{HARD}::test_time_meets_every_other_feature_and_paths_keep_the_law_of_the_forward_equation[a sticky end in seasons-32]"),
    "time: a path that is absorbed while it waits": ("_solver/ends/fates.py", 'if fed and declared != "absorb" and', "if False and", HARD),
    "an implicit step with no drift": ("_solver/halving/tagged.py", "return h * evaluate(self.table, y)[0]", "return 0.0", f"{ADAPTIVE}::test_a_given_step_that_cannot_be_halved_is_implicit"),
    "every noise the same": ("_solver/core/iterated.py", " + pair // plan.each * _PAIRS_A_NOISE", "", SEVERAL),
    "Stratonovich's signature for Itô's": ("_systems/signatures.py", "plain - self._up_to(word[:-2]) / 2", "plain", SEVERAL),
    "a reference with its triples transposed": ("_oracles/taylor_step.py", '"bip,ijkp->bjkp"', '"bip,jikp->bjkp"', "verifier/test_systems.py"),
    "meeting: a sticky end that reflects": ("_solver/ends/fates.py", '"sticky" if noise_outweighs_drift(analysis, side)', '"sticky" if False', TELLING),
    "meeting: an end read in plain floats": ("_oracles/diffusion.py", "return 0.0 if all(same.all() for same in agree) else within", "return 0.0", TELLING),
    "meeting: a jump that rounding moves": ("_oracles/forward.py", "slack = 8 * math.ulp", "slack = -8 * math.ulp", "oracles/test_law.py::test_a_jump_at_a_date_costs_no_accuracy"),
    "meeting: a checkpoint blind to t0": ("_solver/equation/equation.py", "self.declared, self.span)", "self.declared)", TELLING),
    "meeting: y on the run's own scale": ("_solver/runs/solve.py", "y *= problem.equation.y_scale", "pass", TELLING),
    "meeting: a run that stops at its last saved time": ("_solver/runs/grid.py", "beyond = self.T - self.times[-1] > self.rounding", "beyond = False", TELLING),
    "meeting: a chain that forgets its spread": ("_solver/ends/chain.py", "min(cell * cell / 6, h / 2)", "-12 * cell * cell", MEET),
    "meeting: a reach that is too short": ("_solver/ends/reach.py", "(2 / variance).min", "(4 / variance).min", "together/test_far_trouble.py"),
    "meeting: hit times read a step late": ("_oracles/radau.py", "beyond[0] += law.beyond", "beyond[0] += new.beyond", "oracles/test_absorption.py"),
    "meeting: a mesh that stops short of an end": ("_oracles/forward.py", "np.maximum(crossings, 1)", "1", "together/test_scenarios.py::test_a_telling_scenario[a rare hit in large units]"),
    "meeting: a mesh that stops short of a sticky end": ("_oracles/forward.py", 'rim.absorbs or fate == "sticky"', "rim.absorbs", f"{TELLING}[a sticky end that is seldom reached]"),
    "plain solver: no ½ in L⁰": ("reference.py", "inner.diff(y, 2) / 2", "inner.diff(y, 2)", REFERENCE),
    "plain solver: a rectangle for the trapezoid": ("reference.py", "(before + I11) / 2", "before", REFERENCE),
    "plain solver: paths held back in silence": ("reference.py", "unresolved |= beyond", "pass", REFERENCE),
    "promise: steps four times as long as is allowed": ("_solver/halving/step_size.py", "longest: Array = 2 **", "longest: Array = 4 * 2 **", f"{ADAPTIVE}::test_the_long_run_has_the_stationary_law_at_any_number_of_steps[a membrane]"),
    "promise: a Bessel dimension 1% short": ("_solver/ends/kernel.py", "zone.delta / 2", "zone.delta / 2.02", f"{ENDS}::test_cir_has_its_noncentral_chi_square_law_past_fellers_condition_and_from_its_end[parameters1]"),
    "check: a loose comparison with the reference": ("_claims/beside_reference.py", "AGREEMENT = 1e-9", "AGREEMENT = 1e-4", f"{REFERENCE}::test_the_comparison_sees_the_smallest_term_1_percent_off_and_says_when_it_cannot_compare"),
    "check: probes of H that stop short": ("_claims/bounds.py", "(12.5, 25, 50, 100, 200, 400, 800)", "(12.5, 25, 50, 100)", f"{CLAIM}the_boundedness_check_fails_where_f_over_g_is_unbounded"),
    "check: slow growth of H taken for none": ("_claims/bounds.py", "b / a > 0.99", "b / a > 2.5", f"{CLAIM}the_boundedness_check_fails_where_f_over_g_is_unbounded"),
    "check: a rounded double root not followed": ("_oracles/high_precision.py", "g * slope / (slope**2 - g * curvature)", "g / slope", f"{CLAIM}it_follows_a_double_root_that_the_end_only_rounds"),
    "check: an undecided bound passed": ("_claims/bounds.py", "elif undecided:", "elif False:", f"{CLAIM}what_it_cannot_decide_is_no_pass"),
    "check: a pole of H passed": ("_claims/bounds.py", "_ZERO + 2 * max", "_ZERO + 1e99 * max", f"{CLAIM}what_it_cannot_decide_is_no_pass"),
    "check: an inexact end passed": ("_claims/bounds.py", "if not oracle.exact_ends:", "if False:", f"{CLAIM}what_it_cannot_decide_is_no_pass"),
    "check: a NaN passed over": ("_claims/propositions.py", "np.max(np.array(errors", "np.nanmax(np.array(errors", f"{CLAIM}one_value_that_is_nan_is_not_passed_over"),
    "calls: a later start that is not later": ("_verifier/replay/solver_calls.py", "(untidy.later if untidy else 0)", "0", "verifier/test_ordinary_calls.py::test_a_call_that_it_invites_and_gets_wrong_fails_it_with_the_cause"),
    "search: a suspicion is never confirmed": ("_falsify/hunt.py", 'result.verdict == "fail" else None', 'result.verdict == "none" else None', "search/test_falsify.py"),
    "search: taming is taken for a fault": ("_falsify/suspicion.py", "return _look(job, problem, untamed) or None", "return True", "search/test_falsify.py"),
    "search: rounding is taken for a fault": ("_falsify/suspicion.py", "_CLEAR = 1e4", "_CLEAR = 0", "search/test_falsify.py"),
    "repair: a number is not rounded": ("_repair/spelling.py", "key=lambda number: number.digits", "key=lambda number: -number.digits", "search/test_repairs.py"),
    "repair: an edit for one equation is kept": ("_repair/search.py", "if holds_widely > outcome.holds_widely:", "if False:", "search/test_repairs.py"),
    "repair: the limit of time is not kept": ("_repair/compiling.py", "self.rounds > self.most_rounds or time.monotonic() > self.until", "self.rounds > self.most_rounds", "search/test_repairs.py"),
    "calls: no gap is ever sure": ("_verifier/verdicts/paired_calls.py", "_SUSPECT, _SURE = 2.5, 6.2", "_SUSPECT, _SURE = 2.5, 62", "verifier/test_ordinary_calls.py::test_right_code_passes_and_opens_with_what_it_assumes"),
    "law at T: any bias allowed": ("_verifier/verdicts/near_an_end.py", "_BIAS = 0.5", "_BIAS = 5.0", "verifier/test_loops_as_written.py::test_near_an_end_the_law_at_T_decides"),
    "causes: tested at the first state alone": ("_verifier/terms/causes.py", "if len(own) == len(names)]", "if len(own) == len(names)][:1]", "verifier/test_causes.py::test_single_steps_name_the_slips_that_fit_and_no_other"),
    "paths: a scheme's bias not allowed": ("_verifier/paths/bias.py", "_MARGIN = 1.25", "_MARGIN = 0.0", f"{PATHS}right_paths_pass_and_are_told_what_could_have_been_missed"),
    "paths: Milstein's term left in the remainder": ("_verifier/paths/with_increments.py", "* h) / 2", "* h) / 2.1", f"{PATHS}increments_show_a_wrong_correction_of_milstein"),
    "paths: a wall that absorbs taken to reflect": ("_verifier/paths/at_ends.py", "yield from _never_absorbed", "yield from _never_reflected", "verifier/test_paths_at_ends.py"),
    "paths: a leap from an end unseen": ("_verifier/paths/at_ends.py", "far = np.abs(landing - start) > reach", "far = landing != landing", "verifier/test_paths_at_ends.py"),
    "paths: a leap measured by the noise at its start alone": ("_verifier/paths/at_ends.py", "for s in (0, 0.5, 1)", "for s in (0,)", "verifier/test_paths_at_ends.py"),
    "paths: a split step allowed whatever the paths show": ("_verifier/paths/bias.py", "np.minimum(most, near + recorded.habits.offset[:, None] * self.lot.h)", "most", UNITS),
    "paths: taming in small units not allowed": ("_verifier/paths/recorded.py", "np.where(shows, tamed.clip(0), 0)", "0 * tamed", UNITS),
    "paths: times in single precision taken as exact": ("_verifier/paths/recorded.py", "single if is_single else t", "t", UNITS),
    "rounding seen only in decimals": ("_verifier/statistics/rounding.py", "if coarser and", "if False and", UNITS),
    "values near a round number taken as rounded": ("_verifier/statistics/rounding.py", "np.minimum(relative * scaled, _WHOLE)", "_WHOLE", UNITS),
    "check: a weaker claim unsaid": ("_cli/verifying.py", 'if weakened else ""', 'if False else ""', "cli/test_cli.py::test_a_pass_of_a_weaker_claim_is_shown_in_the_verdicts_first_line"),
}  # fmt: skip


def outcome(tests, file=None, right=None, wrong=None):
    """pytest's exit status, and the first test that failed."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("litverify", "tests", "examples", "reference_data"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        if file:
            path = Path(folder, "litverify", file)
            path.write_text(path.read_text("utf-8").replace(right, wrong), "utf-8")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-xq",
            "--tb=no",
            "-o",
            "litverify_report=",
            f"tests/{tests}",
        ]
        sizes = {"LITVERIFY_SLOW": "1"} if "::" in tests else {}
        run = subprocess.run(command, cwd=folder, env=environ | sizes, capture_output=True, text=True)
    return run.returncode, next((line.split()[1] for line in run.stdout.splitlines() if "FAILED" in line), "")


def main(*words):
    chosen, missed = (
        {name: fault for name, fault in FAULTS.items() if any(word in name for word in words or [""])},
        0,
    )
    if outcome(ORACLE)[0]:
        sys.exit("The tests fail with no fault planted.")
    with ThreadPoolExecutor(machine.processes()) as pool:
        outcomes = pool.map(lambda fault: outcome(fault[3], *fault[:3]), chosen.values())
        for name, (status, test) in zip(chosen, outcomes, strict=True):
            missed += not (status == 1 and test)
            print(f"{name}: {f'caught by {test}' if status == 1 and test else 'MISSED'}", flush=True)
    print(f"{len(chosen) - missed} of {len(chosen)} faults are caught.")
    return missed > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
