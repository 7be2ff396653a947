"""The continuous gains, the certificate and its witnesses."""

import itertools
import math
from pathlib import Path

import control
import numpy as np
import pytest
import yaml
from scipy.linalg import expm
from support import FROZEN, config, solved
from threadpoolctl import threadpool_limits

import obsdesign
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kinds.switched import KIND, certificate, paper
from obsdesign.kinds.switched.location import Machine
from obsdesign.kinds.switched.programs import Programs
from obsdesign.kinds.switched.spec import Certificate, Gains
from obsdesign.kinds.witnesses import refute
from obsdesign.numerics.floats import FLOAT
from obsdesign.numerics.search import Search

OWN = {"L": {"forward": [[4], [8]], "reverse": [[4], [-8]]}}
BOTH_WAYS = [{"from": "a", "to": "b", "output": "b"}, {"from": "b", "to": "a", "output": "a"}]


def flow(spec, L, mode, time):
    return expm((spec.modes[mode].A - np.array(L[mode]) @ spec.modes[mode].C) * time)


def replayed_rate(spec, L, modes, stays):
    total = np.linalg.multi_dot(
        [np.eye(spec.sizes[0]), *(flow(spec, L, *s) for s in zip(modes, stays, strict=True))][::-1]
    )
    return -math.log(np.abs(np.linalg.eigvals(total)).max()) / sum(stays)


def assert_envelope(result):
    """The worst initial error stays under the envelope along random runs, most of whose stays are the shortest."""
    spec, L, claim, rng = result.spec, result.gains.L, result.guarantee, np.random.default_rng(0)
    for mode in list(spec.modes)[:4] * 3:
        total = np.eye(spec.sizes[0])
        for _ in range(6):
            stay = spec.timing.min_dwell + rng.integers(2) * rng.random() * min(spec.time_scale, 1 / claim.decay_rate)
            for time in (stay * rng.random(), stay):
                scaled = flow(spec, L, mode, time) @ total * math.exp(claim.decay_rate * time)
                assert np.linalg.norm(scaled, 2) <= claim.overshoot
            total, mode = scaled, rng.choice([j for i, j in spec.switches if i == mode] or [mode])


def test_four_modes_has_one_p_for_any_switching():
    assert solved("four-modes").verdict == "proven"
    result = obsdesign.design(config("four-modes").replace(min_dwell=0))
    for name, mode in result.spec.modes.items():
        product = result.certificate.P @ (mode.A - result.gains.L[name] @ mode.C + 0.5 * np.eye(2))
        assert np.linalg.eigvalsh(product + product.T).max() < 0
    assert_envelope(result)


def test_reversing_needs_its_dwell():
    assert solved("reversing").certificate.P_of.keys() == {"forward", "reverse"}
    assert_envelope(solved("reversing"))
    result = obsdesign.design(config("reversing").replace(min_dwell=0))
    assert result.verdict == "undecided"
    assert "certificate with a min_dwell of" in result.reason


def test_a_switch_that_cannot_recur_needs_no_dwell():
    spec = config("reversing")
    assert_envelope(obsdesign.design(spec.replace(min_dwell=0, transitions=spec.transitions[:1])))


@pytest.mark.parametrize(("unit", "speed", "dwell"), [(1e6, 1, 0.5), (1, 1e-6, 0.5), (1e-5, 1e6, 0.5), (1, 1, 1e-3)])
def test_other_units_and_a_short_dwell(unit, speed, dwell):
    spec, S = config("reversing"), np.diag([1, unit])
    modes = {name: {"A": S @ m.A @ np.linalg.inv(S) * speed, "C": 70 * m.C} for name, m in spec.modes.items()}
    assert_envelope(obsdesign.design(spec.replace(modes=modes, min_dwell=dwell / speed, decay_rate=0.5 * speed)))


def test_a_hidden_motion_caps_the_rate():
    spec = config("reversing")
    arcs = [{"from": "forward", "to": "blind", "output": "b"}, {"from": "blind", "to": "reverse", "output": "r"}]
    modes = {**spec.modes, "blind": {"A": [[0, 0], [0, -0.7]], "C": [[1, 0]]}}
    spec = spec.replace(modes=modes, transitions=[*spec.transitions, *arcs], min_dwell=1)
    assert_envelope(obsdesign.design(spec))
    witness = obsdesign.design(spec.replace(decay_rate=0.8)).counterexample
    assert (witness.mode, witness.states, witness.decay_rate) == ("blind", ("x2",), pytest.approx(0.7))


def test_fastest():
    result = obsdesign.design(
        obsdesign.Switched(modes={"a": {"A": [[0, 0], [0, -0.7]], "C": [[1, 0]]}}, decay_rate="fastest")
    )
    assert 0.68 < result.guarantee.decay_rate < 0.7


@threadpool_limits.wrap(1)
def test_gains_without_a_solver_for_single_output_modes():
    rng, names = np.random.default_rng(0), "abcd"
    modes = {name: {"A": rng.standard_normal((4, 4)), "C": rng.standard_normal((1, 4))} for name in names}
    arcs = [{"from": a, "to": b, "output": b} for a, b in itertools.permutations(names, 2)]
    spec = obsdesign.Switched(modes=modes, transitions=arcs, min_dwell=1)
    L, proof, *_ = Programs(spec, 0.0, Search()).riccati_gains(0.2)
    gains = Gains(L=L, automaton=Machine(spec).automaton())
    assert_envelope(obsdesign.Result(None, "", spec, gains, proof, certificate.check(spec, gains, proof, 0.2, FLOAT)))


def test_own_gains_are_proven_or_refuted_by_a_short_cycle():
    spec = config("reversing").replace(gains=OWN)
    assert_envelope(obsdesign.verify(spec.replace(min_dwell=1.5)))
    for dwell in (0, 0.5):
        witness = obsdesign.verify(spec.replace(min_dwell=dwell)).counterexample
        assert sorted(witness.modes) == ["forward", "reverse"]
        assert min(witness.gaps) >= dwell
        assert replayed_rate(spec, OWN["L"], witness.modes, witness.gaps) == pytest.approx(witness.decay_rate)
        assert witness.decay_rate < 0.5


def test_a_witness_follows_the_transitions():
    spec = config("reversing").replace(gains=OWN, min_dwell=0.1)
    assert obsdesign.verify(spec.replace(transitions=spec.transitions[:1])).verdict == "proven"


def test_limit_brackets_the_shortest_dwell():
    spec = config("reversing").replace(gains=OWN)
    stays = np.linspace(0.5, 3, 501)
    shortest = max(stay for stay in stays if replayed_rate(spec, OWN["L"], ("forward", "reverse"), (stay, stay)) < 0.5)
    limit = obsdesign.limit(spec).limit
    assert shortest - 0.01 < limit.refuted < limit.proven < shortest + 0.02
    assert limit.published["dwell_needed"] > limit.proven


@pytest.mark.parametrize("stiffness", [1e3, 1e7, 1e10, 1e13])
def test_rounding_in_stiff_modes_refutes_nothing(stiffness):
    """Symmetric modes whose slow eigenvalue is exactly −1 share P = I, so the rate 1 is met on every cycle."""
    k = float(stiffness)
    modes = {name: {"A": [[-k - 1, s * k], [s * k, -k - 1]], "C": [[1, 0]]} for name, s in (("a", 1), ("b", -1))}
    gains = Gains(L={name: [[0], [0]] for name in modes})
    for variant in (modes, {"a": modes["a"], "b": modes["a"]}):
        spec = obsdesign.Switched(modes=variant, transitions=BOTH_WAYS, min_dwell=1)
        assert refute(KIND, spec, gains, 1.0, Search()) is None
        assert refute(KIND, spec, gains, 2.0, Search()) is not None


@pytest.mark.parametrize(("ratio", "holds"), [(0.999, True), (1.001, False)])
def test_the_dwell_condition_is_sharp_on_scalars(ratio, holds):
    """With F = −3, α = 1 and D − Δ = 0.75, the next P may be larger by exp(3)."""
    modes = {name: {"A": [[0]], "C": [[1]]} for name in "ab"}
    detection = {"delay": 0.25, "state_bound": 1}
    spec = obsdesign.Switched(modes=modes, transitions=BOTH_WAYS, min_dwell=1, detection=detection)
    proof = Certificate(P_of={"a": [[1]], "b": [[ratio * math.exp(3)]]})
    norms = certificate.Norms(spec, Gains(L={name: [[3.0]] for name in "ab"}), proof, 1.0, FLOAT)
    assert norms.failing_switch(0.25) == (None if holds else ("a", "b"))
    with pytest.raises(Unproven, match="not shown to decay"):
        certificate.Norms(spec, Gains(L=norms.L), proof, 3.0, FLOAT).failing_switch(0.0)


def test_the_error_bound_is_near_the_true_worst_case():
    """Windows of length Δ, one each D, in which e' = −2e + 3: the state bound does not enter."""
    modes = {"a": {"A": [[0]], "B": [[1]], "C": [[1]]}, "b": {"A": [[0]], "B": [[4]], "C": [[1]]}}
    detection = {"delay": 0.05, "state_bound": 100, "input_bound": 1}
    keys = {"min_dwell": 0.5, "detection": detection, "gains": {"L": {"a": [[2]], "b": [[2]]}}}
    result = obsdesign.verify(obsdesign.Switched(modes=modes, transitions=BOTH_WAYS, **keys))
    worst = 3 * (1 - math.exp(-2 * 0.05)) / 2 / (1 - math.exp(-2 * 0.5))
    assert worst < result.guarantee.error_bound < 1.12 * worst


def test_the_delay_that_an_error_bound_allows():
    spec = config("driveline").replace(simulation=None)

    def design(**keys):
        return obsdesign.design(spec.replace(detection=spec.detection.as_dict() | keys))

    found = design(delay=None)
    assert 0.45 < found.guarantee.error_bound <= 0.5
    assert found.guarantee.largest_delay >= found.gains.delay
    assert design(delay=solved("driveline").guarantee.largest_delay).guarantee.error_bound <= 0.5
    assert "a delay of" in design(error_bound=0.01).reason
    assert "try a threshold of" in design(threshold=0.01).reason
    assert "shorter than timing.min_dwell" in design(delay=2).reason


def test_the_closed_form_conditions():
    modes = {name: {"A": [[-3, 0], [0, -5]], "C": [[1, 1]]} for name in "ab"}
    spec, gains = (
        obsdesign.Switched(modes=modes, transitions=BOTH_WAYS, min_dwell=1),
        Gains(L={name: [[0], [0]] for name in modes}),
    )
    found = paper.bounds(spec, gains)
    assert (found["condition"], found["holds"]) == ("(11)", True)
    assert (found["decay_rate"], found["dwell_needed"]) == pytest.approx((3 - math.log(2), math.log(2) / 3))
    found = paper.bounds(spec.replace(detection={"delay": 0.5, "state_bound": 1}), gains)
    assert (found["condition"], found["decay_rate"]) == ("(20)", pytest.approx(3 - 2 * math.log(2)))


def test_a_defective_matrix_is_refused_by_the_paper_but_proven():
    spec = obsdesign.Switched(modes={"a": {"A": [[0, 1], [0, 0]], "C": [[1, 0]]}}, gains={"L": {"a": [[2], [1]]}})
    result = obsdesign.verify(spec)
    assert 0.9 < result.guarantee.decay_rate < 1
    assert "defective" in result.details["published"]["refused"]


def test_the_residual_generators_meet_15():
    result = solved("driveline")
    for name, L in result.gains.signatures.items():
        mode = result.spec.modes[name]
        values, vectors = np.linalg.eig(H := mode.A - L @ mode.C)
        assert values.real.max() <= -math.log(3 * np.linalg.cond(vectors) * 4 / 1e-7) / 0.02
        assert np.linalg.norm(mode.C @ expm(H * 0.01), 2) * 4 <= 1e-7


@pytest.mark.parametrize(
    ("file", "key", "value", "verdict"),
    [
        ("switched", "gains.L.forward", [[0], [0]], "refuted"),
        ("switched", "spec.timing.min_dwell", 0.01, "refuted"),
        ("switched", "spec.modes.reverse.A", [[0, 0], [0, 1]], "refuted"),
        ("switched", "guarantee.decay_rate", 5, "refuted"),
        ("switched", "guarantee.overshoot", 1.5, "undecided"),
        ("switched", "guarantee.events_until_known", 0, "undecided"),
        ("switched", "guarantee.assumptions", [], "undecided"),
        ("switched", "gains.automaton", None, "undecided"),
        ("switched", "gains.automaton.1.next.r", 1, "undecided"),
        ("switched", "gains.automaton.1.modes", ["reverse"], "undecided"),
        ("switched", "spec.transitions.0.output", None, "undecided"),
        ("switched", "certificate.P_of.forward", [[1, 0], [0, 1]], "undecided"),
        ("switched", "certificate.P_of", {"forward": [[1, 0], [0, 1]]}, "undecided"),
        ("switched-signatures", "guarantee.error_bound", None, "undecided"),
        ("switched-signatures", "guarantee.error_bound", 0.05, "undecided"),
        ("switched-signatures", "guarantee.largest_delay", 0.5, "undecided"),
        ("switched-signatures", "spec.detection.delay", 0.04, "undecided"),
        ("switched-signatures", "spec.detection.state_bound", 3, "undecided"),
        ("switched-signatures", "spec.detection.threshold", 1e-12, "undecided"),
        ("switched-signatures", "gains.signatures", None, "undecided"),
        ("switched-signatures", "gains.signatures.first", [[1, 0], [0, 0], [0, 1]], "undecided"),
        ("switched-signatures", "certificate.signatures", None, "undecided"),
    ],
)
def test_an_edited_gain_file_is_rejected(cli, file, key, value, verdict):
    place = content = yaml.safe_load((FROZEN / f"{file}.gains.yaml").read_text(encoding="utf-8"))
    *path, last = (int(part) if part.isdigit() else part for part in key.split("."))
    for part in path:
        place = place[part]
    place[last] = value
    Path("edited.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    assert cli("verify", "edited.yaml", "--json").json["verdict"] == verdict


def test_from_init_to_a_verified_gain_file(cli):
    starter = cli("init", "switched").stdout
    for text in (starter, starter.replace("\n# ", "\n")):
        Path("s.yaml").write_text(text)
        assert cli("design", "s.yaml").exit_code == 0
        assert cli("verify", "s.gains.yaml").exit_code == 0
    assert obsdesign.load("s.gains.yaml").guarantee.error_bound > 0


def test_modes_from_python_control():
    modes = {name: control.ss([[0, 1], [-k, 0]], [[0], [1]], [[1, 0]], 0) for name, k in (("a", 1), ("b", 4))}
    assert_envelope(obsdesign.design(obsdesign.Switched(modes=modes, transitions=BOTH_WAYS, decay_rate=1)))


@pytest.mark.parametrize("name", ["switched", "switched-signatures"])
def test_the_check_runs_on_balls(name):
    balls = pytest.importorskip("obsdesign.kernel.arithmetic.balls")
    file = obsdesign.load(FROZEN / f"{name}.gains.yaml")
    proof = file.spec, file.gains, file.certificate
    assert certificate.check(*proof, file.guarantee.decay_rate, balls.Balls()).shortfall(file.guarantee) is None
    with pytest.raises(Unproven):
        certificate.check(*proof, 5.0, balls.Balls())
