"""A slice of the campaign on online gains, ages, guards, signatures and followers, and proof that its attacks work."""

import json

import numpy as np
import pytest
from soundness import ages, guards, online_gains, signatures
from soundness.feature_problems import GENERATORS, problem
from soundness.precise import floats, settled
from soundness.schedules import Schedule, admissible
from soundness.trial import falsehood, replay, run
from support import CONFIGS, ROOT

import obsdesign

PATIENT = 30.0  # seconds: no verdict in these tests should depend on the machine's speed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def stored(name):
    return obsdesign.load(CONFIGS / "gains" / f"{name}.gains.yaml").as_dict()


def claiming(file, **figures):
    return file | {"guarantee": file["guarantee"] | figures}


@pytest.mark.parametrize("family", GENERATORS)
def test_a_generator_makes_plain_valid_specs_from_its_seed_alone(family):
    for seed in range(10):
        spec = GENERATORS[family](np.random.default_rng(seed))
        assert json.loads(json.dumps(spec)) == GENERATORS[family](np.random.default_rng(seed))
        assert obsdesign.diagnose(spec).details["diagnosis"]


@pytest.mark.parametrize(
    ("number", "key"),
    [(0, "information"), (13, "filter_norm"), (8, "ages"), (9, "P_of"), (10, "signatures"), (17, "followers")],
)
def test_a_problem_reaches_its_certificate_and_stands_its_attacks(number, key, monkeypatch):
    design, designs = obsdesign.design, []
    monkeypatch.setattr(
        obsdesign, "design", lambda *given, **keys: designs.append(design(*given, **keys)) or designs[0]
    )
    outcome = run(0, PATIENT, number, features=True)
    assert (outcome.verdict, outcome.faults, outcome.doubts) == ("proven", [], [])
    assert key in designs[0].gain_file().as_dict()["certificate"]


@pytest.mark.parametrize("name", ["hidden-oscillator-kalman", "hidden-oscillator-kkl", "two-outputs"])
def test_the_closed_forms_of_online_gains_agree_with_a_simulation(name):
    if name == "two-outputs":  # its filter has more states than flows hide, so the observer has an extra one
        plant = {"F": [[0.1, 0], [1, -0.2]], "J": [[1, 0.5], [0, 0.9]], "Hc": [[1, 0]], "Hd": [[0, 1]]}
        gains = {"method": "kkl", "D_o": [[1], [0]], "D_no": [[0], [1]], "lambda": 2.0, "gamma": 0.8}
        gains |= {"A": [[0.5, 0], [0, -0.4]], "B_d": [[1], [0.3]], "B_o": [[0.2], [1]], "T0": [[1], [2]]}
    else:
        plant, gains = stored(name)["spec"]["plant"], stored(name)["gains"]
    start = np.arange(1.0, len(plant["F"]) + 1)
    spec = {"kind": "hybrid", "plant": plant, "gains": gains, "timing": {"interval": [0.5, 0.5]}}
    (arc,) = obsdesign.simulate(spec | {"simulation": {"initial_state": start, "duration": 1.7}}).arcs
    after_jumps = arc.error_norm[1:][np.diff(arc.j) > 0]

    def errors():
        looks = online_gains.METHODS[gains["method"]](plant, gains).run([0.5] * 3, [1.0])
        return [np.linalg.norm(floats(M) @ start) for _, M in looks][1::2]

    assert settled(errors) == pytest.approx(after_jumps, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "figures", "words"),
    [
        ("hidden-oscillator-kalman", {"overshoot": 1.05}, "envelope"),
        ("hidden-oscillator-kalman", {"decay_rate": 3.0}, "envelope"),
        ("hidden-oscillator-kkl", {"overshoot": 5.0}, "envelope"),
        ("hidden-oscillator-kkl", {"decay_rate": 3.0}, "envelope"),
        ("tank", {"decay_rate": 0.3}, "rate"),
        ("tank", {"overshoot": 2.5}, "envelope"),
        ("noisy-motor", {"decay_rate": 3.0}, "rate"),
        ("noisy-motor", {"error_bound": 0.1}, "error bound"),
        (
            "noisy-motor",
            {"assumptions": ["at each switch, every residual generator is within 0.01 of x"]},
            "assumption",
        ),
    ],
)
def test_the_attack_breaks_a_false_claim(name, figures, words, rng):
    assert words in falsehood(claiming(stored(name), **figures), rng)


@pytest.mark.parametrize("name", ["hidden-oscillator-kalman", "hidden-oscillator-kkl", "tank", "noisy-motor"])
def test_the_attack_passes_a_true_claim(name, rng):
    assert falsehood(stored(name), rng) is None


def test_the_attack_breaks_false_bounds_on_tracking(rng):
    file = obsdesign.design(problem(0, 17)[2].spec).gain_file().as_dict()
    assert "tracking envelope" in falsehood(claiming(file, tracking_overshoot=0.9), rng)
    file["gains"]["feedback"]["a1"]["K_x"][0][0] += 1e-6
    assert "tracking residual" in falsehood(file, rng)


def test_the_attack_breaks_a_false_threshold_and_a_false_notice(rng):
    file = stored("noisy-motor")
    for threshold, words in ((0.002, "true mode's residual"), (0.5, "no switch is ever detected")):
        assert words in signatures.attack(file | {"gains": file["gains"] | {"threshold": threshold}}, rng)
    eager = [notice | {"level": 0.006} for notice in file["guarantee"]["noticed"]]
    assert "against its notice" in signatures.attack(claiming(file, noticed=eager), rng)


def test_a_signature_whose_generator_strays_far_stands_the_attack(rng):
    file = obsdesign.design(ROOT / "tests" / "faults" / "far-signature.yaml").gain_file().as_dict()
    assert falsehood(file, rng) is None


def test_drifting_clocks_keep_the_timing_and_break_a_false_rate(rng):
    file = stored("two-agents")
    cycles = [ages.drifting(file["spec"], rng) for _ in range(30)]
    assert all(admissible(file["spec"], cycle) for cycle in cycles)
    assert any(len({len(times) for times in cycle.events.values()}) > 1 for cycle in cycles)
    assert ages.attack(file, rng) is None
    assert "rate" in ages.attack(claiming(file, decay_rate=2 * file["guarantee"]["decay_rate"]), rng)


def test_a_refuting_cycle_must_be_one_that_the_plant_can_run(rng):
    spec = stored("tank")["spec"]
    idle = {"L": {name: [[0.0], [0.0]] for name in spec["modes"]}}
    witness = {"modes": ["filling", "draining"], "gaps": [1.0, 4.0], "decay_rate": 0.0}
    verdict = {"gains": idle, "counterexample": witness}
    assert replay(spec, verdict, 0.2, rng) is None
    assert "dies out" in replay(spec, verdict | {"gains": stored("tank")["gains"]}, 0.2, rng)
    assert "admissible" in replay(spec, verdict | {"counterexample": witness | {"gaps": [1.0, 6.0]}}, 0.2, rng)

    # At a constant flow, the tank takes as long to drain as to fill.
    steady = {name: {"A": [mode["A"][0], [0, 0]], "C": mode["C"]} for name, mode in spec["modes"].items()}
    assert "no input" in replay(spec | {"modes": steady}, verdict, 0.2, rng)
    assert guards.can_occur(spec | {"modes": steady}, Schedule([2.0, 2.0], witness["modes"]))
