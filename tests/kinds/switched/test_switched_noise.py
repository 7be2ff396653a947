"""Signatures and the error bound under bounded noise."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support import config, solved

import obsdesign


def exact_peak(C, F, inputs):
    """The largest entry of C e that e' = F e + inputs · s reaches with |sₖ| ≤ 1."""
    step = 0.01 / np.abs(np.linalg.eigvals(F)).max()
    flow, M, total = expm(F * step), expm(F * step / 2) @ inputs, 0.0
    for _ in range(3000):
        total, M = total + np.abs(C @ M).sum(axis=1) * step, flow @ M
    return total.max()


def test_the_threshold_is_above_the_worst_noise_and_near_it():
    result, spec = solved("noisy-motor"), config("noisy-motor")
    assert result.verdict == "proven"
    for name, S in result.gains.signatures.items():
        mode = spec.modes[name]
        worst = 1e-3 * (1 + exact_peak(mode.C, mode.A - S @ mode.C, np.hstack([np.eye(2), S])))
        assert worst < result.gains.threshold < 4 * worst
    assert obsdesign.verify(result.gain_file(), rigorous=True).verdict == "proven"


def test_a_wrong_mode_at_rest_leaves_the_stated_residual():
    result, spec = solved("noisy-motor"), config("noisy-motor")
    assert len(result.guarantee.noticed) == 2
    for notice in result.guarantee.noticed:
        true, own, S = spec.modes[notice.mode], spec.modes[notice.signature], result.gains.signatures[notice.signature]
        x = -np.linalg.solve(true.A, true.B[:, 0])
        z = -np.linalg.solve(own.A - S @ own.C, own.B[:, 0] + S @ true.C @ x)
        assert notice.N @ [*x, 1] == pytest.approx(true.C @ x - own.C @ z)
        assert np.linalg.norm(notice.N @ [*x, 1]) > notice.level > result.gains.threshold


def test_a_noisy_run_finds_each_switch_in_time():
    (arc,) = obsdesign.simulate(solved("noisy-motor").gain_file()).arcs
    late = arc.t[(arc.signals["mode"] != arc.signals["mode_estimate"]) & (arc.t > 2)]
    assert arc.known_from is not None and len(late) and ((late - 2) % 4 <= 0.4).all()
    assert arc.signals["residual_loaded"][arc.t > 11].max() > 5e-4


def test_the_mode_is_found_in_noisy_samples():
    spec, rng, step = config("noisy-motor"), np.random.default_rng(0), 0.01
    estimator, x = obsdesign.online(solved("noisy-motor").gain_file()), np.array([0.5, 1.0, 1.0])
    for k in range(600):
        name = "idle" if k < 200 else "loaded"
        estimator.step(k * step, [*(x[:2] + rng.choice([-1e-3, 1e-3], 2)), 1.0, None])
        assert k < 40 or 200 <= k < 240 or estimator.mode == name
        x = expm(step * np.block([[spec.modes[name].A, spec.modes[name].B], [np.zeros((1, 3))]])) @ x


def test_the_error_bound_of_a_scalar_plant_is_the_closed_form():
    """e' = −3 e + w − 2 v reaches (0.1 + 2 · 0.2) / 3."""
    keys = {"modes": {"q": {"A": [[-1]], "C": [[1]]}}, "bounds": {"process": 0.1, "measurement": 0.2}}
    result = obsdesign.verify(type(config("tank"))(**keys, gains={"L": {"q": [[2]]}}))
    assert 0.5 / 3 <= result.guarantee.error_bound < 0.55 / 3


def test_forged_noise_claims_fail():
    file = solved("noisy-motor").gain_file()
    first = file.guarantee.noticed[0]
    notices = (first.model_copy(update=change) for change in ({"level": 1e-3}, {"N": 2 * first.N}, {"slope": 0.0}))
    for forged in (
        replace(file, gains=file.gains.model_copy(update={"threshold": 2e-3})),
        replace(file, spec=file.spec.replace(bounds={"measurement": 0.01})),
        *(replace(file, guarantee=file.guarantee.model_copy(update={"noticed": (own,)})) for own in notices),
    ):
        assert obsdesign.verify(forged).verdict == "undecided"


def lag(pole, gain=1):
    return {"A": pole, "B": 1 / gain, "C": gain}


@pytest.mark.parametrize(
    ("modes", "arcs", "words"),
    [
        ({"a": lag(-1), "b": lag(-3), "twin": lag(-1, 100)}, "b>a a>b twin>b b>twin:go", "another basis"),
        ({"a": lag(-1), "b": lag(-1.000001)}, "a>b:x b>a:x", "residual|noticed|signature"),
    ],
    ids=["a twin under other noise", "modes in doubt that noise hides"],
)
def test_a_signature_that_noise_can_fool_is_not_proven(modes, arcs, words):
    keys = ("from", "to", "output")
    transitions = [dict(zip(keys, re.split("[>:]", arc), strict=False)) for arc in arcs.split()]
    detection = {"delay": 0.4, "state_bound": 1.5, "input_bound": 1.1, "signatures": ["a", "b"]}
    spec = {"kind": "switched", "modes": modes, "transitions": transitions, "detection": detection}
    result = obsdesign.design(
        spec | {"timing": {"min_dwell": 4}, "bounds": {"process": 0.001}, "goal": {"decay_rate": 0.5}}
    )
    assert result.verdict == "undecided" and re.search(words, result.reason)


def test_a_notice_cannot_claim_a_larger_radius():
    file = solved("noisy-motor").gain_file()
    wider = tuple(own.model_copy(update={"radius": 1e6}) for own in file.guarantee.noticed)
    assert obsdesign.verify(replace(file, guarantee=file.guarantee.model_copy(update={"noticed": wider}))).exit_code
