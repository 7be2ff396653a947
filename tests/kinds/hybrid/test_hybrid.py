"""The hybrid kind: analysis, designs, verdicts and bad input."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.linalg
import yaml
from support import CONFIGS, FROZEN, config, solved

import obsdesign
from obsdesign import Hybrid, InputError
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kinds.hybrid import KIND
from obsdesign.numerics.floats import FLOAT
from obsdesign.numerics.search import Search

OSCILLATOR = [[0, 1], [-1, 0]]
STIFF_AND_HIDDEN = {
    "F": [[-1e3, 1e3, 0], [0, 0, 0], [0, 0, 0]],
    "J": [[1, 0, 0], [0, 0, 1], [0, 0, 1]],
    "Hc": [[1, 0, 0]],
}
BASIS = np.random.default_rng(1).standard_normal((4, 4))
UNITS = np.diag([1e-4, 1e3, 1e5, 1e-2])


def rebased(spec, T, **changes):
    inverse, plant = np.linalg.inv(T), spec.plant
    outputs = {key: H @ inverse for key in ("Hc", "Hd") if (H := getattr(plant, key)) is not None}
    plant = {"F": T @ plant.F @ inverse, "J": T @ plant.J @ inverse, **outputs}
    return spec.replace(plant=plant, simulation=None, **changes)


def edited(name, changes, folder):
    """The verdict on a frozen gain file with some values replaced."""
    content = yaml.safe_load((FROZEN / f"{name}.gains.yaml").read_text(encoding="utf-8"))
    for path, value in changes.items():
        *sections, key = path.split(".")
        place = content
        for section in sections:
            place = place[section]
        place[key] = value
    (folder / "edited.yaml").write_text(yaml.safe_dump(content), encoding="utf-8")
    return obsdesign.verify(folder / "edited.yaml")


@pytest.mark.parametrize(
    ("name", "verdict", "method"),
    [
        ("hidden-oscillator", "proven", "decomposition"),
        ("neuron", "proven", "decomposition"),
        ("bouncing-ball", "proven", "flow-jump"),
        ("bouncing-ball-published", "proven", "flow-jump"),
        ("hidden-oscillator-kalman", "proven", "kalman"),
        ("hidden-oscillator-kkl", "proven", "kkl"),
    ],
)
def test_shipped_examples(name, verdict, method):
    result = solved(name)
    assert (result.verdict, result.details["method"]) == (verdict, method)
    assert not result.guarantee.assumptions


def test_the_certificate_of_the_published_gain_holds_by_scipy():
    result = solved("bouncing-ball-published")
    plant, P = result.spec.plant, result.certificate.P
    assert result.gains.Ld.ravel().tolist() == [-1, -0.1085]
    for gap in np.linspace(0, 5, 101):
        M = (plant.J - result.gains.Ld @ plant.Hd) @ scipy.linalg.expm(plant.F * gap)
        assert scipy.linalg.eigvalsh(M.T @ P @ M, P)[-1] * math.exp(2 * result.guarantee.decay_rate * gap) < 1


def test_the_hidden_oscillator_is_proven_in_a_random_basis_and_wild_units():
    assert obsdesign.design(rebased(config("hidden-oscillator"), UNITS @ BASIS)).verdict == "proven"


@pytest.mark.parametrize("T", [np.eye(4), BASIS, UNITS, UNITS @ BASIS], ids=["own", "basis", "units", "both"])
def test_the_blind_length_is_refuted_in_any_basis(T):
    result = obsdesign.design(rebased(config("hidden-oscillator-blind"), T))
    assert result.verdict == "refuted"
    assert result.counterexample.gaps == pytest.approx([math.pi / 2], rel=1e-9)
    direction = np.linalg.solve(T, result.counterexample.direction)
    assert np.abs(direction / direction[3]) == pytest.approx([0, 0, 0, 1], abs=1e-6)


def test_diagnose_names_where_each_state_shows():
    def stages(spec):
        facts = obsdesign.diagnose(spec).details["diagnosis"]
        return [facts[f"revealed_by_{key}"]["states"] for key in ("flows", "jump_output", "jump_map")]

    spec = config("hidden-oscillator")
    assert stages(config("neuron")) == [["potential", "recovery"], [], ["c", "d"]]
    assert stages(config("bouncing-ball")) == [[], ["height", "speed"], []]
    assert stages(spec.replace(plant=spec.plant.as_dict() | {"Hd": [[0, 0, 1, 0]]})) == [["x1", "x2"], ["x3", "x4"], []]
    assert obsdesign.diagnose(spec).details["diagnosis"]["detectable"]
    blind = obsdesign.diagnose(config("hidden-oscillator-blind")).details["diagnosis"]
    assert not blind["detectable"]
    assert [(mode["gap"], mode["states"]) for mode in blind["blind_lengths"]] == [(pytest.approx(math.pi / 2), ["x4"])]


@pytest.mark.parametrize(
    ("plant", "rate", "refuted"),
    [
        ({"F": [[-1]], "J": [[1]]}, 1.0, False),  # exactly the rate
        ({"F": [[-1]], "J": [[1]]}, 1.001, True),
        ({"F": [[0]], "J": [[1]]}, 0.0, True),
        ({"F": [[-1e-13]], "J": [[1]]}, 0.0, False),
        ({"F": [[-1, 0], [0, 0]], "J": np.eye(2), "Hd": [[1, 1e-16]]}, 0.0, False),  # x2 is in tiny units
        ({"F": [[-1, 0], [0, 0]], "J": np.eye(2), "Hc": [[1, 1e-16]]}, 0.0, False),
        ({"F": [[-1, 0], [0, 0]], "J": np.eye(2), "Hd": [[1, 0]]}, 0.0, True),
    ],
)
def test_only_a_mode_that_is_surely_hidden_and_surely_slow_is_a_witness(plant, rate, refuted):
    assert (KIND.obstruction(Hybrid(plant=plant, interval=(1, 2)), rate, Search()) is not None) == refuted


def test_rounding_of_a_defective_hidden_mode_is_no_witness():
    spec = Hybrid(plant={"F": np.eye(4, k=1) - np.eye(4), "J": np.eye(4)}, interval=(1, 2))
    assert KIND.obstruction(rebased(spec, BASIS), 0.99999, Search()) is None
    assert KIND.obstruction(spec, 1.1, Search()) is not None


@pytest.mark.parametrize(
    ("plant", "interval"),
    [
        ({"F": OSCILLATOR, "J": np.eye(2), "Hc": [[1, 0]]}, (0, math.inf)),
        ({"F": OSCILLATOR, "J": np.eye(2), "Hc": [[1, 0]]}, (0, 1)),
        ({"F": OSCILLATOR, "J": 10 * np.eye(2), "Hc": [[1, 0]]}, (0.01, math.inf)),
        ({"F": [[0, 1], [0, 0]], "J": [[-1, 0], [0, -0.8]], "Hc": [[1, 0]], "Hd": [[1, 0]]}, (0, math.inf)),
        ({"F": [[-1, 1], [0, -1]], "J": [[5, 0], [0, 1.2]], "Hd": [[1, 0]]}, (0.3, math.inf)),
        ({"F": [[1, 0], [0, 0.5]], "J": [[1.5, 0], [0, 1]], "Hc": [[1, 0]], "Hd": [[0, 1]]}, (0.2, 1)),
        ({"F": [[-1e5, 1e5, 0], [0, 0, 0], [0, 0, 0]], "J": np.eye(3), "Hc": [[1, 0, 0]], "Hd": [[0, 0, 1]]}, (0.2, 1)),
        ({"F": [[1]], "J": [[0.1]]}, (0, 1)),
        (STIFF_AND_HIDDEN, (0.2, 1)),
    ],
)
def test_flow_jump_with_either_output_and_any_interval(plant, interval):
    result = obsdesign.design(Hybrid(plant=plant, interval=interval))
    assert (result.verdict, result.details["method"]) == ("proven", "flow-jump")
    plant, gains, P = result.spec.plant, result.gains, result.certificate.P
    flow = plant.F if gains.Lc is None else plant.F - gains.Lc @ plant.Hc
    jump = plant.J if gains.Ld is None else plant.J - gains.Ld @ plant.Hd
    for gap in np.geomspace(interval[0] or 1e-3, min(interval[1], 50), 40):
        M = jump @ scipy.linalg.expm((flow + result.guarantee.decay_rate * np.eye(len(P))) * gap)
        assert scipy.linalg.eigvalsh(M.T @ P @ M, P)[-1] < 1


def test_the_fastest_rate_with_no_longest_flow_has_a_closed_form():
    result = obsdesign.design(Hybrid(plant={"F": [[-1]], "J": [[2]]}, interval=(1, math.inf), decay_rate="fastest"))
    assert 0.98 * (1 - math.log(2)) < result.guarantee.decay_rate < 1 - math.log(2)


def test_an_endless_flow_refutes_what_deadbeat_jumps_would_mend():
    spec = Hybrid(plant={"F": [[1]], "J": [[0]], "Hc": [[1]]}, interval=(1, math.inf))
    weak = obsdesign.verify(spec.replace(gains={"Lc": [[0.5]]}))
    assert (weak.verdict, weak.counterexample.decay_rate) == ("refuted", -0.5)
    assert obsdesign.verify(spec.replace(gains={"Lc": [[2]]})).verdict == "proven"
    assert obsdesign.design(spec.replace(plant={"F": [[1]], "J": [[0]]})).verdict == "refuted"


def test_with_no_method_a_proof_comes_before_a_check():
    # No certificate reaches the first default aim of 0.1 / 1.5, which the Kalman-like observer would.
    spec = config("hidden-oscillator").replace(method=None)
    result = obsdesign.design(spec.replace(interval=(0.3, 1.5)))
    assert result.verdict == "proven"
    assert result.guarantee.decay_rate < 0.1 / 1.5
    result = obsdesign.design(spec.replace(decay_rate=0.8))
    assert (result.verdict, result.details["method"]) == ("proven", "kalman")


def test_with_no_certificate_the_verdict_is_checked():
    # So many states are more than the program may have.
    plant = {"F": np.zeros((18, 18)), "J": np.eye(18), "Hd": np.eye(18)}
    result = obsdesign.design(Hybrid(plant=plant, interval=(0.5, 1), method="kalman"))
    assert result.verdict == "checked"
    assert "81 runs" in result.guarantee.assumptions[0]


@pytest.mark.parametrize("relaxation", ["grid", "polytopic"])
def test_relaxations_with_a_gain_that_depends_on_the_flow_length(relaxation):
    spec = config("bouncing-ball").replace(method="decomposition", relaxation=relaxation, gain_steps=3)
    result = obsdesign.design(spec)
    assert result.verdict == "proven"
    assert relaxation in result.provenance["proposed_by"]
    assert len(result.gains.L_d_no) == 3


def test_fastest_beats_the_default_design():
    result = obsdesign.design(config("hidden-oscillator").replace(decay_rate="fastest"))
    assert result.verdict == "proven"
    assert result.guarantee.decay_rate > 1.1 * solved("hidden-oscillator").guarantee.decay_rate


def test_own_decomposition_gains_are_proven_or_refuted():
    spec = config("neuron")
    assert obsdesign.verify(spec.replace(gains={"lambda": 1, "K_no": np.eye(2)})).verdict == "proven"  # Example 4
    result = obsdesign.verify(spec.replace(gains={"lambda": 1, "K_no": 3 * np.eye(2)}))
    assert result.verdict == "refuted"
    assert result.counterexample.decay_rate == pytest.approx(-math.log(2) / 30, rel=1e-3)  # J_no − K_no J_ono = −2 I


def test_a_witness_uses_no_step_gain_that_the_observer_never_uses():
    def verdict(edge):
        steps = [{"up_to": edge, "L": [[0.5]]}, {"up_to": 3, "L": [[5]]}]
        spec = Hybrid(plant={"F": [[0]], "J": [[1]], "Hd": [[1]]}, interval=(1, 2), method="decomposition")
        return obsdesign.verify(spec.replace(gains={"L_d_no": steps})).verdict

    assert verdict(2.0) != "refuted"
    assert verdict(1.9) == "refuted"


def test_limit_brackets_closed_forms():
    blind = obsdesign.limit(config("hidden-oscillator")).limit
    assert 1.55 < blind.proven < math.pi / 2 <= blind.refuted < 1.58
    spec = Hybrid(plant={"F": [[1]], "J": [[1]], "Hd": [[1]]}, interval=(0, 1), gains={"Ld": [[0.9]]})
    own = obsdesign.limit(spec).limit
    assert 2.29 < own.proven < math.log(10) < own.refuted < 2.31


@pytest.mark.parametrize(
    ("name", "changes", "verdict"),
    [
        ("hybrid", {"gains.K_no": [[-1, 0], [0, 0]]}, "refuted"),
        ("hybrid", {"spec.timing.interval": [0.3, 1.7]}, "refuted"),
        ("hybrid", {"spec.timing.interval": [0, 1.2]}, None),
        ("hybrid", {"gains.lambda": 1}, None),
        ("hybrid", {"gains.Rc": [[1e6]]}, None),
        ("hybrid", {"gains.D_no": [[0.1, 0], [0, 0], [1, 0], [0, 1]]}, None),
        ("hybrid", {"spec.plant.Hc": [[1, 0, 1, 0]]}, None),
        ("hybrid", {"spec.plant.Hc": [[0, 0, 0, 0]]}, None),
        ("hybrid", {"spec.plant.F": [[0, -1, 0, 0], [1, 0, 0, 3], [0, 0, 0, -2], [0, 0, 2, 0]]}, None),
        ("hybrid", {"certificate.P": np.eye(4).tolist()}, "undecided"),
        ("hybrid", {"certificate": {}}, "undecided"),
        ("hybrid", {"guarantee.overshoot": 2}, "undecided"),
        ("hybrid-flow-jump", {"gains.Ld": [[1], [0]]}, "refuted"),
        ("hybrid-flow-jump", {"spec.timing.interval": [0, "inf"]}, "refuted"),
        ("hybrid-flow-jump", {"guarantee.decay_rate": 2}, "refuted"),
        ("hybrid-kalman", {"spec.timing.interval": [0.3, 1.7], "guarantee.overshoot": 1e6}, "refuted"),
        ("hybrid-kalman", {"gains.lambda": 0, "gains.gamma": 1, "guarantee.overshoot": 1e6}, "undecided"),
        ("hybrid-kalman", {"guarantee.assumptions": []}, "undecided"),
        ("hybrid-kkl", {"spec.timing.interval": [0.3, 1.7], "guarantee.overshoot": 1e6}, "refuted"),
        ("hybrid-kkl", {"gains.gamma": 4, "guarantee.overshoot": 1e6}, "undecided"),
        ("hybrid-kkl", {"gains.B_o": [[0, 0], [0, 0]], "guarantee.overshoot": 1e6}, "undecided"),
        ("hybrid-kkl", {"gains.Rc": [[1e9]], "gains.lambda": 0.2, "guarantee.overshoot": 1e6}, "undecided"),
    ],
)
def test_edited_gain_files_are_rejected(name, changes, verdict, tmp_path):
    assert edited(name, changes, tmp_path).verdict in ([verdict] if verdict else ["refuted", "undecided"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"J": np.diag([1.0, 0.0])}, "J_no is not invertible"),
        ({"Hd": [[1, 0]], "J": np.diag([1, 0.5])}, "Gramian"),
    ],
)
def test_the_conditions_of_kkl_are_checked(changes, words):
    plant = {"F": np.zeros((2, 2)), "J": np.eye(2), "Hd": np.eye(2)} | changes
    gains = {"gamma": 0.3, "A": np.diag([0.1, 0.2]), "B_d": np.eye(2)[:, : len(plant["Hd"])]}
    spec = Hybrid(plant=plant, interval=(1, 2), method="kkl", gains=gains)
    with pytest.raises(Unproven, match=words):
        KIND.check(spec, spec.gains, None, 0.01, FLOAT)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"interval": (0.3, math.inf)}, "needs a longest flow"),
        ({"gains": {"Ld": [[1]] * 4}}, "no parameter of the method decomposition"),
        ({"gains": {"K_no": [[1, 0]]}}, "K_no"),
        ({"gains": {"P0": [[1, 2], [2, 1]]}}, "positive definite"),
        ({"gains": {"D_o": np.eye(4)[:, :2], "D_no": np.eye(4)[:, 1:3]}}, "basis"),
        ({"method": "kalman", "gains": {"lambda": 1}}, "gamma.* is missing"),
        ({"method": "kalman", "gains": {"lambda": 1, "gamma": 2}}, "at most 1"),
        ({"method": "kkl", "gains": {"gamma": 0.5, "A": [[0.1]]}}, "Enlarge the filter"),
        ({"simulation": {"guard": "x9"}}, "x9"),
    ],
)
def test_bad_input_says_what_is_wrong(changes, words):
    with pytest.raises(InputError, match=words):
        config("hidden-oscillator").replace(**changes)


def test_from_init_to_a_verified_gain_file(cli, tmp_path):
    (tmp_path / "spec.yaml").write_text(cli("init", "hybrid").stdout, encoding="utf-8")
    assert cli("design", "spec.yaml", "-o", "gains.yaml", "--json").json["method"] == "flow-jump"
    assert cli("verify", "gains.yaml").exit_code == 0
    assert cli("design", CONFIGS / "hidden-oscillator-blind.yaml", "-o", "blind.yaml").exit_code == 1
    assert not (tmp_path / "blind.yaml").exists()


@pytest.mark.parametrize(
    ("name", "own", "foreign"),
    [
        ("hybrid", "K_no", "Lc"),
        ("hybrid-flow-jump", "Ld", "gamma"),
        ("hybrid-kalman", "gamma", "A"),
        ("hybrid-kkl", "A", "Rd"),
    ],
)
def test_each_method_has_its_own_keys_and_reads_the_others_as_none(name, own, foreign):
    file = obsdesign.load(FROZEN / f"{name}.gains.yaml")
    gains = file.gains
    assert own in dict(gains) and foreign not in dict(gains)
    assert getattr(gains, foreign) is None and not hasattr(gains, "Lx")
    assert file.spec.replace(gains=gains.as_dict() | {foreign: None}).gains == gains


def test_the_time_limit_ends_the_simulations_of_a_sampled_check():
    """With so large a lambda each flow takes a hundred thousand steps."""
    file = obsdesign.load(FROZEN / "hybrid-kalman.gains.yaml")
    stiff = dataclasses.replace(file, gains=file.gains.model_copy(update={"forgetting": 1e6}))
    result = obsdesign.verify(stiff, time_limit=0.5)
    assert result.verdict == "undecided" and "time limit" in result.reason
