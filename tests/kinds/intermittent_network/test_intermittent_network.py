"""The oracle is `transitions`: the observer's equations, written out again with SciPy's exponential."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import yaml
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from soundness import forgery
from support import CONFIGS, FROZEN, config, solved

import obsdesign
from obsdesign import InputError, IntermittentNetwork
from obsdesign.judge.checking import checked
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kernel.views import View
from obsdesign.kinds.base import proposers
from obsdesign.kinds.intermittent_network import KIND, age_program, programs
from obsdesign.kinds.intermittent_network.balanced import Balanced
from obsdesign.kinds.intermittent_network.frequency import Load, seed
from obsdesign.kinds.witnesses import refute, worst_timing
from obsdesign.model.witness import Counterexample, Decays
from obsdesign.numerics.floats import FLOAT
from obsdesign.numerics.search import Aim, Search
from obsdesign.search.objectives import Decay
from obsdesign.search.timetables import Rates, Timetable
from obsdesign.search.worst import findings
from obsdesign.simulation.schedules import Trial

A3, EYE = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]]), np.eye(3)
FORMS = ("corners", "wirtinger", "riccati")


def pair(**changes):
    keys = {"plant": A3, "agents": {"a": {"C": EYE[[0]]}, "b": {"C": EYE[[2]]}}, "graph": [("a", "b"), ("b", "a")]}
    return IntermittentNetwork(**(keys | {"interval": (0.2, 0.4), "decay_rate": 0.1} | changes))


def integrator(K, h=0.0, **keys):
    """With h = 0, a gap v multiplies the error by 1 − K v."""
    gains = {"gamma": 0, "h": {"a": h}, "K": {"a": {"a": [[K]]}}}
    return IntermittentNetwork(plant=np.zeros((1, 1)), agents={"a": {"C": [[1]]}}, gains=gains, **keys)


@pytest.fixture(scope="module")
def designs():
    return {form: obsdesign.design(pair(proof=form)) for form in FORMS}


def transitions(spec, gains, events):
    """After each (time, agent), the matrix that takes (e, η) there from time 0. Agent None only looks."""
    names, n = list(spec.agents), len(spec.plant.A)
    size = n * len(names)
    flow = np.zeros((2 * size, 2 * size))
    resets = {name: np.zeros((n, 2 * size)) for name in names}
    for i, name in enumerate(names):
        e, eta = slice(i * n, i * n + n), slice(size + i * n, size + i * n + n)
        flow[e, e], flow[e, eta], flow[eta, eta] = spec.plant.A, -np.eye(n), gains.h.get(name, 0) * np.eye(n)
        for k, other in enumerate(names):
            pull = gains.gamma * spec.adjacency[i, k] * np.eye(n)
            resets[name][:, e] += pull
            resets[name][:, k * n : k * n + n] -= pull
            if other in gains.K.get(name, {}):
                resets[name][:, k * n : k * n + n] += gains.K[name][other] @ spec.agents[other].C
    M, now = np.eye(2 * size), 0.0
    for time, name in sorted(events, key=lambda event: event[0]):
        M, now = scipy.linalg.expm(flow * (time - now)) @ M, time
        if name is not None:
            start = size + names.index(name) * n
            M[start : start + n] = resets[name] @ M
        yield time, M


def random_events(spec, rng, duration):
    """Gaps mostly at the ends of the intervals. The first event comes at once, or as late as it may."""
    events = [(time, None) for time in np.linspace(0, duration, 40)]
    for name, gaps in zip(spec.agents, spec.gaps, strict=True):
        low, high = gaps[-1]
        time, eager = rng.choice([0, high, rng.uniform(0, high)]), rng.choice([0, 0.2, 0.5])
        while time < duration:
            events.append((time, name))
            time += rng.choice([gaps[0][0], rng.uniform(low, high)]) if rng.random() < eager else high
    return events


def assert_within_envelope(result, runs=4):
    """For the worst initial error, not a sampled one."""
    spec, claim, rng = result.spec, result.guarantee, np.random.default_rng(0)
    assert result.verdict == "proven", result.reason
    size = len(spec.estimate_names)
    for _ in range(runs):
        for time, M in transitions(spec, result.gains, random_events(spec, rng, 20 * spec.longest)):
            assert np.linalg.norm(M[:size, :size], 2) <= claim.overshoot * np.exp(-claim.decay_rate * time)


def assert_admissible_witness(spec, gains, witness):
    for name, allowed in zip(spec.agents, spec.gaps, strict=True):
        times = witness.events[name]
        for gap in np.diff([*times, times[0] + witness.period]):
            assert any(low * (1 - 1e-9) <= gap <= high * (1 + 1e-9) for low, high in allowed)
    events = [(time, name) for name, times in witness.events.items() for time in times]
    *_, (_, M) = transitions(spec, gains, [*events, (witness.period, None)])
    rate = -np.log(np.abs(np.linalg.eigvals(M)).max()) / witness.period
    assert rate == pytest.approx(witness.decay_rate, rel=1e-4, abs=1e-9)


@functools.cache
def stored(name):
    """A shipped gain file. Checking it takes a tenth of the time that finding it does."""
    return obsdesign.verify(CONFIGS / "gains" / f"{name}.gains.yaml")


# The paper's examples


def test_limit_brackets_the_integrator():
    """It diverges above K v = 2, and only the form in the ages goes beyond π/2."""
    spec = integrator(1.0, interval=(0.5, 1))
    result = obsdesign.limit(spec)
    assert 1.8 <= result.limit.proven < 2 <= result.limit.refuted <= 2.02
    assert_admissible_witness(spec.at_limit(result.limit.refuted), spec.gains, result.counterexample)


@pytest.mark.parametrize(
    ("name", "proven", "refuted"),
    [("two-agents-published", 0.7, 0.88), ("three-ring-published", 0.89, 2.06), ("planar-pair-published", 1.3, 1.62)],
)
def test_both_ends_of_the_published_brackets(name, proven, refuted):
    spec = config(name).at_limit(proven)
    found = next(proposers(KIND).certify(spec, spec.gains, Aim(polish=False), Search()))
    assert checked(KIND, spec, spec.gains, found.certificate, found.rate, Search()).decay_rate > 0
    spec = spec.at_limit(refuted)
    assert_admissible_witness(spec, spec.gains, refute(KIND, spec, spec.gains, 0.0, Search()).counterexample)


def test_the_limit_of_one_agent_keeps_the_others():
    """The agents do not talk. The gaps of `a` may reach 2 and those of `b` 0.5."""
    agents = {"a": {"C": [[1]], "interval": (0.5, 1)}, "b": {"C": [[1]]}}
    gains = {"gamma": 0, "K": {"a": {"a": [[1]]}, "b": {"b": [[4]]}}}
    spec = IntermittentNetwork(plant=np.zeros((1, 1)), agents=agents, interval=(0.1, 0.2), gains=gains)
    assert spec.at_limit(0.3, "b").intervals == [(0.5, 1), (0.1, 0.3)]
    axis = spec.limit_axis_of("b")
    assert (axis.name, axis.start, axis.easiest) == ("longest gap of `b`", 0.2, 0.1)
    assert refute(KIND, spec.at_limit(1.9, "a"), spec.gains, 0.0, Search()) is None
    assert refute(KIND, spec.at_limit(0.6, "b"), spec.gains, 0.0, Search()) is not None
    with pytest.raises(InputError, match=r"--agent names the unknown agent `bb`; use one of a, b"):
        spec.limit_axis_of("bb")


def test_two_corners_do_not_make_a_proof(tmp_path):
    spec = config("planar-pair-published").replace(interval=(0.1, 0.426))
    network, rate = Balanced(spec), 1e-6
    arguments = network, network.setting(spec.gains), rate * network.time, 10 * network.time, Search()
    shortcut = programs.corners(*arguments, [(0, 0), (1, 1)])
    assert shortcut is not None
    assert shortcut.delta == pytest.approx(10)
    assert programs.corners(*arguments) is None
    with pytest.raises(Unproven, match="corner"):
        KIND.check(spec, spec.gains, shortcut, rate, FLOAT)

    guarantee = KIND.types.guarantee(decay_rate=rate, overshoot=1e9)
    forged = replace(stored("planar-pair-timer-error"), spec=spec.replace(gains=None))
    replace(forged, certificate=shortcut, guarantee=guarantee).save(tmp_path / "shortcut.yaml")
    result = obsdesign.verify(tmp_path / "shortcut.yaml")
    assert result.verdict == "undecided"
    assert "corner" in result.reason


def test_example_5_1_as_printed_is_refuted(cli):
    result = cli("verify", CONFIGS / "two-agents-as-printed.yaml", "--json")
    assert (result.exit_code, result.json["verdict"]) == (1, "refuted")
    assert result.json["counterexample"]["decay_rate"] == pytest.approx(-0.054, abs=0.002)
    assert set(result.json["counterexample"]["events"]) == {"a1", "a2"}


@pytest.mark.parametrize(
    "name",
    [
        "two-agents",
        "three-ring-published",
        "three-ring-estimates-only",
        "planar-pair-published",
        "planar-pair-one-sensor",
        "planar-pair-all-to-all",
    ],
)
def test_examples_are_proven(name):
    result = stored(name) if config(name).gains else solved(name)
    assert_within_envelope(result)
    assert result.guarantee.decay_rate >= config(name).required_rate


@pytest.mark.parametrize("name", ["two-agents-clock-skew", "planar-pair-timer-error", "two-agents-dropouts"])
def test_examples_5_4_to_5_6_converge_beyond_the_guarantee(name):
    summary = obsdesign.simulate(stored(name), runs=2).details["simulation"]
    assert summary["final_error"] < 0.2 * summary["initial_error"]
    assert summary["runs_covered"] == 0


# Certificates


@pytest.mark.parametrize("form", FORMS)
def test_each_form_survives_a_gain_file(designs, form, tmp_path):
    assert designs[form].certificate.form == form
    assert_within_envelope(designs[form])
    designs[form].save(tmp_path / "gains.yaml")
    assert obsdesign.verify(tmp_path / "gains.yaml").guarantee == designs[form].guarantee


@pytest.mark.parametrize("form", FORMS)
def test_each_form_rejects_what_it_does_not_cover(designs, form):
    spec, gains, certificate = designs[form].spec, designs[form].gains, designs[form].certificate
    letter = "Q" if form == "corners" else "R"
    blocks = getattr(certificate, letter)
    wrong = [
        (spec, gains, certificate, 1.0),
        (spec, gains.model_copy(update={"gamma": -gains.gamma}), certificate, 0.1),
        (spec, gains.model_copy(update={"h": {"a": 30.0}}), certificate, 0.1),
        (spec.replace(max_dropouts=5), gains, certificate, 0.1),
        (spec.replace(clock_skew=0.85), gains, certificate, 0.1),
        (spec.replace(timer_error=2.0), gains, certificate, 0.1),
        (spec.replace(agents={**spec.agents, "b": {"C": EYE[[2]], "interval": (0.2, 3)}}), gains, certificate, 0.1),
    ]
    forgeries = [{"P": -certificate.P}, {"P": EYE}, {letter: {"a": blocks["a"]}}, {letter: {**blocks, "b": -EYE}}]
    forgeries.append({"delta": None, "slack": None})
    wrong += [(spec, gains, certificate.model_copy(update=change), 0.1) for change in forgeries]
    for arguments in wrong:
        with pytest.raises(Unproven):
            KIND.check(*arguments, FLOAT)


@pytest.mark.parametrize("form", FORMS)
def test_the_lyapunov_function_of_the_manual_falls(designs, form):
    """exp(2αt) V as a quadratic form in e(0), along schedules, with each agent's weight at its own time."""
    spec, gains, certificate, rate = designs[form].spec, designs[form].gains, designs[form].certificate, 0.1
    events = sorted(random_events(spec, np.random.default_rng(1), 4.0), key=lambda event: event[0])
    fresh = list(transitions(spec, gains, [(0, "a"), (0, "b")]))[-1][1][6:, :6]

    def weight(name, last, now):
        if form == "corners":
            return np.exp(certificate.delta * (0.4 - (now - last))) * certificate.Q[name]
        omega = np.pi / (0.8 * (1 + certificate.slack))
        S = certificate.S[name] if certificate.S else 0
        return S + omega / np.tan(omega * (now - last + 0.4 * certificate.slack)) * certificate.R[name]

    last, values = {"a": 0.0, "b": 0.0}, []
    for (_, name), (time, M) in zip(events, transitions(spec, gains, events), strict=True):
        last |= {name: time} if name else {}
        e, theta = M[:6, :6], M[6:, :6] - fresh @ M[:6, :6]
        W = scipy.linalg.block_diag(*(weight(agent, at, time) for agent, at in last.items()))
        values.append(np.exp(2 * rate * time) * (e.T @ certificate.P @ e + theta.T @ W @ theta))
    scale = np.linalg.norm(values[0], 2)
    assert all(np.linalg.eigvalsh(a - b)[0] > -1e-9 * scale for a, b in itertools.pairwise(values))
    overshoot = np.sqrt(scale / np.linalg.eigvalsh(certificate.P)[0])
    assert designs[form].guarantee.overshoot == pytest.approx(1.025 * overshoot, rel=0.01)


@pytest.mark.parametrize("key", ["overshoot", "measurement_noise_gain", "communication_noise_gain"])
def test_a_file_may_not_understate_a_bound(tmp_path, key):
    document = yaml.safe_load((FROZEN / "intermittent-network.gains.yaml").read_text(encoding="utf-8"))
    document["guarantee"][key] *= 0.9
    (tmp_path / "gains.yaml").write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    result = obsdesign.verify(tmp_path / "gains.yaml")
    assert result.verdict == "undecided"
    assert key in result.reason


def test_the_search_over_delta_reaches_the_reference_gap():
    spec = config("planar-pair-published").replace(proof="corners")
    network = Balanced(spec.replace(interval=(0.1, 0.5)))
    assert programs.corners(network, network.setting(spec.gains), 1e-6, 10 * network.time, Search()) is None
    spec = spec.replace(interval=(0.1, 0.5))
    found = next(proposers(KIND).certify(spec, spec.gains, Aim(), Search()))
    assert checked(KIND, spec, spec.gains, found.certificate, found.rate, Search()).decay_rate > 0


@pytest.mark.parametrize(
    ("timing", "longest"),
    [
        ({"interval": (0.5, 1)}, 1),
        ({"interval": (0.4, 0.5), "clock_skew": 0.5}, 1),
        ({"interval": (0.4, 0.7), "timer_error": 0.3}, 1),
        ({"interval": 0.25, "max_dropouts": 3}, 1),
        ({"interval": 0.2, "max_dropouts": 1, "timer_error": 0.1, "clock_skew": 0.25}, 0.8),
    ],
)
def test_robustness_keys_against_the_integrator(timing, longest):
    """It diverges above K v = 2, and Wirtinger's inequality proves it up to π/2."""
    stable = obsdesign.verify(integrator(1.5 / longest, proof="riccati", **timing))
    assert_within_envelope(stable, runs=2)
    unstable = obsdesign.verify(integrator(2.01 / longest, **timing))
    assert unstable.verdict == "refuted"
    assert max(unstable.counterexample.gaps) == pytest.approx(longest)
    assert obsdesign.verify(integrator(1.99 / longest, proof="riccati", **timing)).verdict == "undecided"


def test_noise_gains_bound_the_response_to_constant_noise():
    """A bias m on the sensor leaves both estimates off by m; a bias c on the edge leaves the listener's off by c."""
    gains = {"gamma": 1, "K": {"a": {"a": [[1]]}}}
    agents = {"a": {"C": [[1]]}, "b": {}}
    spec = IntermittentNetwork(plant=np.zeros((1, 1)), agents=agents, graph=[("a", "b")], interval=0.5, gains=gains)
    certificate = next(proposers(KIND).certify(spec, spec.gains, Aim(0.4), Search())).certificate
    claim = KIND.check(spec, spec.gains, certificate, 0.4, FLOAT)
    assert claim.measurement_noise_gain >= np.sqrt(2)
    assert claim.communication_noise_gain >= 1

    omega, floor = np.pi / (1 + certificate.slack), np.linalg.eigvalsh(certificate.P)[0]
    for name, gain in (("a", claim.measurement_noise_gain), ("b", claim.communication_noise_gain)):
        W = certificate.S[name] + omega / np.tan(omega * certificate.slack / 2) * certificate.R[name]
        assert gain == pytest.approx(np.sqrt(W.item() / floor / (1 - np.exp(-0.4))))


def test_no_noise_gain_without_a_shortest_gap():
    assert (
        obsdesign.verify(integrator(1.0, interval=(0, 0.5), proof="riccati")).guarantee.measurement_noise_gain is None
    )


# The form in the agents' ages

AGES = FROZEN / "intermittent-network-ages.gains.yaml"


@pytest.fixture(scope="module")
def aged():
    """The published gains of Example 5.3 at gaps up to 1.25, which no other form proves."""
    return obsdesign.verify(AGES)


def test_ages_prove_the_integrator_almost_to_its_limit():
    """It diverges above K v = 2, and Wirtinger's inequality ends at π/2."""
    result = obsdesign.verify(integrator(1.95, interval=(0.5, 1)))
    assert result.certificate.form == "ages"
    assert 0.8 * -np.log(0.95) < result.guarantee.decay_rate <= -np.log(0.95)
    assert result.guarantee.measurement_noise_gain >= 1.95 / 0.05  # the response to noise that alternates
    assert_within_envelope(result, runs=2)


def test_ages_are_refused_without_a_shortest_gap():
    result = obsdesign.verify(integrator(1.0, interval=(0, 1), proof="ages"))
    assert (result.verdict, "shortest gaps above 0" in result.reason) == ("undecided", True)


def test_the_form_in_the_ages_falls_and_bounds_every_view(aged):
    """exp(2αt) V as a quadratic form in e(0), with SciPy's Bernstein polynomials, along schedules."""
    spec, gains, certificate, rate = aged.spec, aged.gains, aged.certificate, aged.guarantee.decay_rate
    assert (aged.verdict, certificate.form) == ("proven", "ages")
    fresh = list(transitions(spec, gains, [(0, "a1"), (0, "a2")]))[-1][1][4:, :4]
    terms = {}
    for name, term in certificate.ages.items():
        degree = (len(term.Y) - 1) // (len(term.knots) - 1)
        pieces = [term.Y[k : k + degree + 1] for k in range(0, len(term.Y) - 1, degree)]
        terms[name] = scipy.interpolate.BPoly(np.swapaxes(pieces, 0, 1), term.knots)
    view = View.scaled(np.array([1.0, 30, 1, 30]), np.array([1, 0, 1, 0]))
    bound = decide(lambda arithmetic: KIND.overshoot(spec, gains, certificate, rate, view, arithmetic))[0]
    for number in range(3):
        events = sorted(random_events(spec, np.random.default_rng(number), 12.0), key=lambda event: event[0])
        last = {name: min(t for t, who in events if who == name) - spec.longest for name in terms}
        values = []
        for (_, name), (time, M) in zip(events, transitions(spec, gains, events), strict=True):
            last |= {name: time} if name else {}
            z = np.exp(rate * time) * np.vstack([M[:4, :4], M[4:, :4] - fresh @ M[:4, :4]])
            values.append(z.T @ sum((terms[agent](time - at) for agent, at in last.items()), certificate.P) @ z)
            assert np.linalg.norm(view.before @ z[:4] @ view.after, 2) <= bound
        assert all(np.linalg.eigvalsh(a - b)[0] > -1e-9 * np.abs(a).max() for a, b in itertools.pairwise(values))


def test_ages_reject_what_they_do_not_cover(aged):
    spec, gains, certificate, rate = aged.spec, aged.gains, aged.certificate, aged.guarantee.decay_rate
    term = certificate.ages["a2"]

    def with_term(**changes):
        return {"ages": {**certificate.ages, "a2": term.model_copy(update=changes)}}

    wrong = [
        ("between events", spec, {}, 0.5),
        ("knots that rise", spec.at_limit(1.26, "a2"), {}, rate),
        ("at an event of `a1`", spec.replace(interval=(0, 1.25)), {}, rate),
        ("between events", spec.at_limit(2.5, "a2"), with_term(knots=tuple(2 * x for x in term.knots)), rate),
        ("knots that rise", spec, with_term(knots=(0.0, *term.knots[:-2], term.knots[-1])), rate),
        ("as many coefficients", spec, with_term(Y=term.Y[1:]), rate),
        ("symmetric", spec, with_term(Y=(np.triu(term.Y[0]), *term.Y[1:])), rate),
        ("too many", spec, with_term(Y=term.Y[:1] * (400 * (len(term.knots) - 1) + 1)), rate),
        ("symmetric", spec, {"P": EYE}, rate),
        ("each agent", spec, {"ages": {"a2": term}}, rate),
    ]
    for words, other, change, claimed in wrong:
        with pytest.raises(Unproven, match=words):
            decide(functools.partial(KIND.check, other, gains, certificate.model_copy(update=change), claimed))


@pytest.mark.parametrize(
    ("left_out", "words"), [("flow", "between events"), ("event", "at an event"), ("sign", "not positive definite")]
)
def test_a_forger_who_meets_all_conditions_but_one_is_caught(monkeypatch, left_out, words):
    """A gap of 1 multiplies the error by −1.2, or with the wrong sign by 1.5. A negative form falls as that grows."""
    spec = integrator(-0.5 if left_out == "sign" else 2.2, interval=(0.5, 1))
    network, stated = Balanced(spec), age_program.conditions

    def fewer(*arguments):
        return (x for x in stated(*arguments) if left_out != ("flow" if x.clock is None else "event"))

    monkeypatch.setattr(age_program, "conditions", fewer)
    program = age_program.AgeProgram(network, network.setting(spec.gains), 0.01, age_program.FINE[0], Search())
    margin, terms = program.unknowns.number(), [program.P, *program.timers[0].Y[:-1]]
    bounded = [100 * np.eye(2) + sign * M for M in terms for sign in (1, -1)]
    y = program._solved(margin, [*(M - margin * np.eye(2) for M in program.falling), *bounded], 0.1)
    assert y.objective > 0
    for rigorous in (False, True):
        with pytest.raises(Unproven, match=words):
            decide(functools.partial(KIND.check, spec, spec.gains, program._certificate(y), 0.01), rigorous=rigorous)


def test_the_forger_of_the_campaign_gets_no_false_claim_past_the_ages():
    batch = forgery.forge_from(yaml.safe_load(AGES.read_text(encoding="utf-8")), np.random.default_rng(0), 0.2, 6)
    assert (len(batch.attempts), batch.crashes) == (6, [])
    assert not [attempt.fault for attempt in batch.attempts if attempt.fault]


@pytest.mark.parametrize("name", ["three-ring-published", "planar-pair-published", "two-agents-dropouts"])
def test_the_overshoot_is_near_what_a_schedule_attains(name):
    result = stored(name)
    spec, claim, size = result.spec, result.guarantee, len(result.spec.estimate_names)
    run = transitions(spec, result.gains, random_events(spec, np.random.default_rng(0), 10 * spec.longest))
    attained = max(np.linalg.norm(M[:size, :size], 2) * np.exp(claim.decay_rate * time) for time, M in run)
    assert attained <= claim.overshoot <= 5 * attained


def test_a_scale_gets_a_certificate_of_its_own():
    result = obsdesign.verify(config("planar-pair-published").replace(goal={"scale": {"x2": 20}}))
    scales, spec, claim = np.array([1, 20, 1, 20]), result.spec, result.guarantee
    run = transitions(spec, result.gains, random_events(spec, np.random.default_rng(0), 3.0))
    sizes = (np.linalg.norm(M[:4, :4] * scales / scales[:, None], 2) * np.exp(claim.decay_rate * t) for t, M in run)
    assert (attained := max(sizes)) <= claim.scaled_overshoot <= 1.5 * attained


# Peaks

BOUNDED = CONFIGS / "gains" / "planar-pair-bounded.gains.yaml"


def listener(bounds, h=0.0, unit=1.0, **keys):
    """Agent a measures a constant, and b hears a's estimate."""
    gains = {"gamma": 2 / unit, "h": {"a": h, "b": h}, "K": {"a": {"a": [[1 / unit]]}}}
    network = {"plant": {"A": [[0]]}, "agents": {"a": {"C": [[1]]}, "b": {}}, "graph": [("a", "b")], "gains": gains}
    return IntermittentNetwork(**(network | {"interval": (0, 0.05 * unit), "bounds": bounds} | keys))


def peak_of(spec, summed=False):
    found = next(proposers(KIND).certify(spec, spec.gains, Aim(0.02 / spec.longest), Search()))
    certificate = found.certificate.model_copy(update={"peak": None}) if summed else found.certificate
    return checked(KIND, spec, spec.gains, certificate, found.rate, Search()).peak["x1"]


@pytest.mark.parametrize(
    ("bounds", "keys", "settled"),
    [
        ({"process": 0.1}, {}, 0.15),
        ({"process": 1e-7}, {"unit": 1e3, "plant": {"A": [[0]], "G": [[-1e3]]}}, 0.15),
        ({"measurement": 0.1}, {}, 0.1),
        ({"measurement": 0.1}, {"h": 3.0}, 0.1),
        ({"communication": 0.1}, {}, 0.1),
        ({"communication": 5, "links": {"b": {"a": {"estimate": 0.1}}}}, {}, 0.1),
        ({"state": 2}, {"plant": {"A": [[0]], "tolerance": {"A": 0.05, "C": 0.1}}}, 0.35),
        ({"process": 0}, {}, 0),
    ],
)
def test_peaks_are_near_the_error_that_constant_disturbances_leave(bounds, keys, settled):
    spec = listener(bounds, proof="riccati", **keys)
    assert settled <= peak_of(spec) <= 1.7 * settled


def test_noise_on_an_output_that_a_link_carries():
    gains = {"gamma": 0, "K": {"a": {"a": [[1]]}, "b": {"b": [[1]], "a": [[0.5]]}}}
    keys = {"agents": {"a": {"C": [[1]]}, "b": {"C": [[1]]}}, "gains": gains, "proof": "riccati"}
    assert 0.05 <= peak_of(listener({"links": {"b": {"a": {"measurement": 0.1}}}}, **keys)) <= 0.06


@pytest.mark.parametrize("form", [*FORMS, "ages"])
def test_every_form_bounds_the_peaks_by_itself(form):
    assert 0.35 <= peak_of(listener({"process": 0.1, "measurement": 0.2}, proof=form, interval=0.05), summed=True) < 1e3


def test_peaks_cover_the_worst_noise_on_a_schedule():
    """Noise in an update is a kick to η, whose effect `transitions` gives. Each takes the sign that adds."""
    result = obsdesign.verify(BOUNDED, rigorous=True)
    assert result.verdict == "proven"
    spec, gains, total = result.spec, result.gains, np.zeros(4)
    events = sorted((time + 0.1 * i, name) for time in np.arange(0, 16, 0.2) for i, name in enumerate(spec.agents))
    drift = np.array([0, 1, 0, 1, 0, 0, 0, 0]) * (0.01 + 0.005 * 3) * 0.1
    steps = [list(transitions(spec, gains, [(0.1, name)]))[-1][1] for _, name in events[:2]]
    effect = np.eye(4, 8)
    for k, (_, name) in reversed(list(enumerate(events))):
        other, (estimate, carried) = ("a2", (0.01, 0)) if name == "a1" else ("a1", (0.03, 0.01))
        own, heard = gains.K[name][name], gains.K[name][other]
        link = gains.gamma * np.eye(2) - heard @ spec.agents[other].C
        kicks = np.hstack([0.02 * own, (0.02 + carried) * heard, estimate * link])
        total += np.abs(effect[:, 4 + 2 * (k % 2) :][:, :2] @ kicks).sum(axis=1)
        effect = effect @ steps[k % 2]
        total += np.abs(effect @ drift)
    for state, attained in zip(spec.state_names, total.reshape(2, 2).max(axis=0), strict=True):
        assert attained <= result.guarantee.peak[state] <= 1.7 * attained
        assert result.details["accuracy"]["peak_found"][state] == pytest.approx(attained, rel=0.05)


def test_a_forger_gets_no_lower_peak():
    result = stored("planar-pair-bounded")
    spec, gains, certificate, claim = result.spec, result.gains, result.certificate, result.guarantee
    own = certificate.peak[-1]
    changes = [{"weights": own.weights * 0.9}, {"weights": own.weights[1:]}, {"weights": -own.weights}]
    changes += [{"rate": own.rate * 1.2}, {"P": own.P * 1.2}, {"P": -own.P}]
    wrong = [(spec, certificate.model_copy(update={"peak": (own.model_copy(update=x),)})) for x in changes]
    wrong.append((spec.replace(bounds=spec.bounds.as_dict() | {"communication": 0.02}), certificate))
    wrong.append((spec.replace(goal={"peak": {"x1": 0.99 * claim.peak["x1"]}}), certificate))
    for other, forged in wrong:
        with pytest.raises(Unproven):
            checked(KIND, other, gains, forged, claim.decay_rate, Search())
    met = checked(KIND, spec.replace(goal={"peak": claim.peak}), gains, certificate, claim.decay_rate, Search())
    assert "peak.x1" in met.shortfall(claim.model_copy(update={"peak": {"x1": 0.99 * claim.peak["x1"]}}))
    with pytest.raises(Unproven, match="disturbances take `x1`"):
        KIND.details(spec, gains, claim.model_copy(update={"peak": {"x1": 0.1}}), Search())


def test_simulate_draws_disturbances_within_the_peaks(cli):
    summary = cli("simulate", BOUNDED, "--json", "-o", "run.csv").json["simulation"]
    for state, bound in stored("planar-pair-bounded").guarantee.peak.items():
        assert 0.1 * bound < summary["largest_error"][state] < bound


@pytest.mark.parametrize("bounds", [{"process": 0.1 / 1.5}, {"measurement": 0.1}, {"communication": 0.1}])
def test_each_simulated_disturbance_comes_near_its_effect(bounds):
    spec = listener(bounds, interval=0.3)
    arcs = KIND.simulate(spec, spec.gains, Trial(60.0, state=np.zeros(1), points=10))
    assert np.abs(arcs[1].error).max() == pytest.approx(0.1, rel=0.15)


def test_theorem_4_1_needs_a_bound_on_the_timer_error():
    """(43) leaves ϑ free. With every other perturbation 0, gaps of 2.5 multiply the error by −1.5."""
    result = obsdesign.verify(integrator(1.0, interval=0.5, timer_error=2))
    assert result.counterexample.decay_rate == pytest.approx(-np.log(1.5) / 2.5)


# Sweeps of runs


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [("two-agents-clock-skew", "clock_skew", [0.5, 0.8]), ("two-agents-dropouts", "dropout_rate", [0.4, 0.8])],
)
def test_table_1_and_figure_7_diverge_where_the_paper_says(name, key, values):
    spec = config(name).replace(decay_rate=1)  # soon refuted, which has no bearing on the runs
    good, bad = obsdesign.sweep(spec, {f"simulation.{key}": values}, task="simulate", runs=3, jobs=1).rows
    assert (good["runs_grown"], bad["runs_grown"]) == (0, 3)
    assert good["mean_error"] < 1 < 10 < bad["mean_error"]


def test_a_sweep_of_runs_from_the_command_line(cli, tmp_path):
    """With no gain, the error is exp(−t) whatever the timers do."""
    spec = integrator(0.0, interval=1, proof="riccati").replace(plant=-np.eye(1))
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec.as_dict()), encoding="utf-8")
    arguments = "sweep", "spec.yaml", "simulation.duration=3", "--task", "simulate", "--json"
    (point,) = cli(*arguments).json["points"]
    assert point["mean_error"] == pytest.approx(2 * (np.exp(-2.5) - np.exp(-3)), rel=0.01)
    assert point["final_error"] == pytest.approx(np.exp(-3))
    assert cli(*arguments, "--time-limit", 5).exit_code == 2


# Counterexamples

LOCKSTEP, STAGGERED = range(2)


def slowest(spec, part):
    timings = KIND.timings(spec, spec.gains, Decay())
    found = min(findings([timings.parts[part]], Decay(), Search()), key=lambda own: own.value, default=None)
    return found and Counterexample(timings.stated(found.timing), Decays(found.value))


def test_the_gradient_of_a_timetable():
    spec, rng = config("three-ring-published"), np.random.default_rng(3)
    rates = Rates(KIND.timings(spec, spec.gains, Decay()).parts[STAGGERED])
    table = Timetable((2, 1, 2), np.array([0.2, 0.7, 0.4, 0.6, 1.3, 1.0]), np.tile([0.1, 1.0], (5, 1)))
    step = 1e-6 * rng.standard_normal(6)
    ahead, behind = (rates.of(replace(table, values=table.values + sign * step)) for sign in (1, -1))
    assert rates.with_gradient(table)[1] @ step == pytest.approx((ahead - behind) / 2, rel=1e-4)


def test_timers_with_no_common_gap_are_refuted_by_a_staggered_schedule():
    spec = config("two-agents-published")
    agents = {"a1": {"C": [[1, 1, 0]], "interval": (1.5, 1.6)}, "a2": {"C": [[0, 0, 1]], "interval": (1.1, 1.3)}}
    result = obsdesign.verify(spec.replace(agents=agents))
    assert (result.verdict, "staggered" in result.reason) == ("refuted", True)
    assert result.counterexample.decay_rate < 0
    assert_admissible_witness(result.spec, spec.gains, result.counterexample)
    arc = obsdesign.simulate(result.spec, duration=200).arcs[0]
    assert arc.error_norm[-1] > 10 * arc.error_norm[0]


@pytest.mark.parametrize("h", [-1e3, -1e13])
def test_a_stiff_flow_does_not_refute_a_rate_that_holds(h):
    """Each event halves the error at once. The agents do not talk, and the slower one has gaps of 1."""
    agents = {"a": {"C": [[1]], "interval": 1.0}, "b": {"C": [[1]], "interval": 0.5}}
    gains = {"gamma": 0, "h": {"a": h, "b": h}, "K": {name: {name: [[-h / 2]]} for name in agents}}
    staggered = IntermittentNetwork(plant=np.array([[-0.3]]), agents=agents, gains=gains)
    exact = 0.3 - np.log(1 - 0.5 * h / (h + 0.3))
    for spec in (staggered, staggered.at_limit(1.0)):
        assert refute(KIND, spec, spec.gains, exact * (1 - 1e-10), Search()) is None
        assert refute(KIND, spec, spec.gains, exact + 0.5, Search()) is not None


def test_an_agent_that_nothing_reaches_refutes_all_gains():
    spec = pair(graph=[("a", "b")])
    result = obsdesign.design(spec)
    assert (result.verdict, result.counterexample.agent, result.counterexample.states) == ("refuted", "a", ("x3",))
    assert "not strongly connected" in str(obsdesign.diagnose(spec).as_dict())


# Design


def test_a_chain_keeps_its_sparsity():
    agents = {"a": {"C": EYE[[0, 2]]}, "b": {}, "c": {"C": EYE[[1]]}}
    result = obsdesign.design(pair(agents=agents, graph=[("a", "b"), ("b", "c", 2.0)], proof="riccati"))
    assert_within_envelope(result, runs=2)
    assert {(i, k) for i, row in result.gains.K.items() for k in row} <= {tuple(x) for x in ("aa", "ba", "cc")}


def test_without_shared_measurements_each_agent_uses_only_its_own():
    result = obsdesign.design(pair(share_measurements=False, proof="riccati"))
    assert_within_envelope(result, runs=2)
    assert {i: list(row) for i, row in result.gains.K.items()} == {"a": ["a"], "b": ["b"]}


def test_a_directed_ring_of_ten_gets_the_riccati_form():
    agents = {f"a{i}": {"C": EYE[[2 * (i % 2)]]} for i in range(10)}
    graph = [(f"a{i}", f"a{(i + 1) % 10}") for i in range(10)]
    result = obsdesign.design(pair(agents=agents, graph=graph, interval=(0.1, 0.3)))
    assert result.certificate.form == "riccati"
    assert_within_envelope(result, runs=1)


def test_other_units_and_another_order():
    scales, clock = np.array([1e3, 1e-2, 1e5]), 1e3
    spec = pair(
        plant=A3 * np.outer(scales, 1 / scales) * clock,
        agents={"b": {"C": EYE[[2]] * 1e4}, "a": {"C": EYE[[0]] / 1e3}},
        interval=(0.2 / clock, 0.4 / clock),
        decay_rate=0.3 * clock,
    )
    assert_within_envelope(obsdesign.design(spec), runs=1)


def test_fastest_beats_the_reference_rate():
    result = obsdesign.design(config("two-agents").replace(decay_rate="fastest", proof="riccati"))
    assert result.guarantee.decay_rate >= 0.21
    assert_within_envelope(result, runs=2)


def test_remark_3_14_keeps_the_zeros_of_a_ring():
    agents, ring = {"a": {"C": [[1]]}, "b": {}, "c": {"C": [[2]]}}, [("a", "b"), ("b", "c"), ("c", "a")]
    spec = pair(plant=np.array([[0.1]]), agents=agents, graph=ring, method="finsler", proof="corners")
    result = obsdesign.design(spec)
    assert ("Proposition 3.12" in result.provenance["proposed_by"], result.certificate.form) == (True, "corners")
    assert {i + k for i, row in result.gains.K.items() for k in row} == {"aa", "ac", "ba", "cc"}
    assert_within_envelope(result, runs=1)
    assert_within_envelope(stored("three-ring-finsler"), runs=1)


def test_corollary_3_13_with_h_free_holds_where_h_at_0_does_not():
    network, multipliers = Balanced(config("planar-pair-all-to-all")), programs._MULTIPLIERS[1]
    free = programs._scalars(network, multipliers, 0.03, Search())
    assert programs._gains_at(network, multipliers, free, Search(), 0.03).h.max() < 0
    assert programs._gains_at(network, multipliers, free._replace(h=np.zeros(2)), Search(), 0.03) is None


def test_corollary_3_13_where_it_must_be_posed_for_shorter_gaps():
    spec = config("two-agents").replace(method="all-to-all", proof="riccati")
    found = next(proposers(KIND).propose(spec, Aim(0.07, polish=False), Search()))
    assert checked(KIND, spec, found.gains, found.certificate, found.rate, Search()).decay_rate >= 0.07


def test_the_finsler_inequality_is_condition_19_where_its_constraint_holds():
    """With unequal hᵢ, which (16) and (33) as printed get wrong. The slope of V comes from the observer's own flow."""
    rng, A, delta, rate = np.random.default_rng(0), np.kron(np.eye(2), A3), 2.5, 0.1
    K, H, w = rng.standard_normal((6, 6)), np.diag(np.repeat([-1.0, 0.5], 3)), np.repeat([2.0, 7.0], 3)
    P, R, (e, eta) = np.eye(6) + 0.1, scipy.linalg.block_diag(EYE + 0.2, EYE + 0.5), rng.standard_normal((2, 6))
    theta, e_dot = K @ e + eta, A @ e - eta
    slope = e @ P @ (e_dot + rate * e) + (w * theta) @ R @ (K @ e_dot + H @ eta + (rate - delta / 2) * theta)
    vector = np.concatenate([e, theta, -eta])
    assert vector @ programs.finsler_lmi(A, P, R, R @ K, R @ H, w, delta, 4.0, rate) @ vector == pytest.approx(-slope)


def test_undecided_says_how_near_it_came():
    too_long = obsdesign.verify(integrator(1.9, interval=(0.5, 1), proof="wirtinger"))
    assert too_long.verdict == "undecided"
    assert f"about {1.9 / (np.pi / 2):.3g} times shorter" in too_long.reason
    too_fast = obsdesign.verify(integrator(1.0, interval=(0.5, 1), decay_rate=1.0, proof="riccati"))
    assert too_fast.verdict == "undecided"
    assert 0.2 < too_fast.details["best_rate"] < 1
    designed = obsdesign.design(integrator(1.0, interval=(0.1, 1), decay_rate=20, proof="riccati"))
    assert designed.verdict == "undecided"
    assert 0.2 < designed.details["best_rate"] < 20


def test_too_many_corners_are_declined():
    agents = {f"a{i}": {"C": EYE} for i in range(8)}
    result = obsdesign.design(pair(agents=agents, graph=[], proof="corners"))
    assert result.verdict == "undecided"
    assert "every corner" in result.reason


@pytest.mark.parametrize("field", ["K", "gamma", "h", "D", "u"])
def test_the_gradient_of_the_load(field):
    network = Balanced(pair(agents={"a": {"C": EYE[[0]], "interval": (0.1, 0.2)}, "b": {"C": EYE[[2]]}}))
    rng, load, frequencies = np.random.default_rng(0), Load(network, 0.01), np.geomspace(0.01, 100, 9)
    start = seed(network, "alone", 0.01, Search())
    start = replace(start, D=start.D + 0.2 * rng.standard_normal(start.D.shape), u=np.array([0.4, 0.7]))
    start = replace(start, h=np.array([-0.3, 0.1]))
    step = 1e-6 * rng.standard_normal(np.shape(getattr(start, field)))
    ahead, behind = (
        load.cost(replace(start, **{field: getattr(start, field) + sign * step}), frequencies, 10)[0]
        for sign in (1, -1)
    )
    gradient = getattr(load.cost(start, frequencies, 10)[1], field)
    assert np.sum(gradient * step) == pytest.approx((ahead - behind) / 2, rel=1e-5)


# Simulation


def test_the_simulation_follows_the_equations():
    spec = config("three-ring-published").replace(simulation={"initial_state": [1, -2, 3]})
    witness = slowest(spec, STAGGERED)
    arc = KIND.simulate(spec, spec.gains, Trial(3.0, cycle=witness))[0]
    events = [(k * witness.period + t, name) for name, own in witness.events.items() for t in own for k in range(30)]
    *_, (_, M) = transitions(spec, spec.gains, [*(event for event in events if event[0] < 3), (3.0, None)])
    assert arc.error[-1] == pytest.approx(M[:9, :9] @ arc.error[0])


@pytest.mark.parametrize(
    ("scenario", "gap"),
    [({}, 0.1), ({"clock_skew": 0.5}, 0.2), ({"timer_error": -0.05}, 0.05), ({"dropout_rate": 0.5}, 0.2)],
)
def test_scenarios_move_the_events(scenario, gap):
    spec = integrator(1.0, interval=0.1, simulation=scenario, max_dropouts=3 * ("dropout_rate" in scenario))
    arc = KIND.simulate(spec, spec.gains, Trial(60.0, points=10))[0]
    assert 60 / arc.j[-1] == pytest.approx(gap, rel=0.1)


@pytest.mark.parametrize("key", ["measurement_noise", "communication_noise"])
def test_noise_leaves_the_variance_of_the_closed_form(key):
    """Each update gives e⁺ = e/2 + w/2, whose variance settles at a third of that of w."""
    gains = {"gamma": 1, "K": {"a": {"a": [[1]]}}}
    agents, graph = {"a": {"C": [[1]]}, "b": {}}, [("a", "b")]
    spec = IntermittentNetwork(
        plant=np.zeros((1, 1)), agents=agents, graph=graph, interval=0.5, gains=gains, simulation={key: 0.3}
    )
    arc = KIND.simulate(spec, spec.gains, Trial(600.0, points=1, cycle=slowest(spec, LOCKSTEP)))[0]
    spread = arc.error[arc.t > 20].std(axis=0)
    assert spread[int(key == "communication_noise")] == pytest.approx(0.3 / np.sqrt(3), rel=0.1)
    assert (spread[0] < 1e-6) == (key == "communication_noise")
    assert arc.known_from is None


def test_a_perturbed_plant_moves_by_its_own_matrix():
    spec = integrator(1.0, interval=0.1, simulation={"plant_perturbation": [[0.05]]})
    arc = KIND.simulate(spec, spec.gains, Trial(20.0))[0]
    assert arc.state[-1, 0] == pytest.approx(np.e)
    assert arc.error[-1, 0] == pytest.approx(np.e * 0.05 / 1.05, rel=0.02)
    assert arc.known_from is None


def test_monte_carlo_is_seeded_and_reports_progress(cli):
    file, reports = FROZEN / "intermittent-network.gains.yaml", []
    result = obsdesign.simulate(file, runs=3, seed=5, duration=5, progress=reports.append)
    assert reports[-3:] == ["run 1/3", "run 2/3", "run 3/3"]
    assert len({arc.error_norm[-1] for arc in result.arcs}) == 3
    summary = cli("simulate", file, "--runs", 3, "--seed", 5, "--duration", 5, "--json").json["simulation"]
    assert summary["final_error"] == result.details["simulation"]["final_error"]
    assert (summary["runs_covered"], summary["runs_outside_envelope"]) == (3, 0)


# Commands and bad input


def test_the_starter_spec_can_be_diagnosed_and_designed(cli, tmp_path):
    (tmp_path / "spec.yaml").write_text(cli("init", "intermittent-network").stdout, encoding="utf-8")
    assert "jointly observable" in cli("diagnose", "spec.yaml").stdout
    assert cli("design", "spec.yaml", "-o", "gains.yaml").exit_code == 0
    assert cli("verify", "gains.yaml").exit_code == 0


def test_a_gain_on_a_missing_edge_exits_2_and_names_it(cli, tmp_path):
    text = (CONFIGS / "three-ring-published.yaml").read_text(encoding="utf-8")
    (tmp_path / "spec.yaml").write_text(text.replace("a2: [[0], [0.2]", "a3: [[0], [0.2]"), encoding="utf-8")
    result = cli("verify", "spec.yaml")
    assert result.exit_code == 2
    assert "edge [a3, a1]" in result.output


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"interval": None}, "has no interval"),
        ({"clock_skew": 1}, "below 1"),
        ({"bounds": {"input": 1}}, "bounds.input"),
        ({"bounds": {"state": 1}}, "no effect"),
        ({"bounds": {"measurement": [1, 2, 3]}}, "bounds.measurement"),
        ({"bounds": {"communication": 1}, "graph": []}, "no edge"),
        ({"bounds": {"links": {"a": {"a": {"estimate": 1}}}}}, "graph lacks"),
        ({"bounds": {"links": {"a": {"b": {"measurement": 1}}}}, "share_measurements": False}, "sends no outputs"),
        ({"plant": {"A": A3, "G": EYE}}, "bounds.process"),
        ({"plant": {"A": A3, "tolerance": {"A": 0.1}}}, "bounds.state"),
        ({"plant": {"A": A3, "tolerance": {"B": 0.1}}}, "tolerance.B"),
        ({"goal": {"peak": {"x1": 1}}}, "goal.peak"),
        ({"method": "all-to-all", "graph": [("a", "b")]}, "needs every edge"),
        ({"share_measurements": False, "gains": {"gamma": 1, "K": {"a": {"b": EYE[:, [0]]}}}}, "share_measurements"),
        ({"gains": {"gamma": 1, "h": {"c": 1}}}, "gains.h"),
        ({"gains": {"gamma": 1, "K": {"a": {"a": [[1], [2]]}}}}, "gains.K.a.a"),
        ({"simulation": {"plant_perturbation": [[1]]}}, "plant_perturbation"),
    ],
)
def test_bad_specs(changes, words):
    with pytest.raises(InputError, match=words):
        pair(**changes)


# Properties


def random_network(rng, **keys):
    n, names = rng.integers(1, 3), "abc"[: rng.integers(2, 4)]
    agents = {name: {"interval": tuple(np.sort(rng.uniform(0.02, 0.4, 2)))} for name in names}
    for name in names[: rng.integers(1, len(names) + 1)]:
        agents[name]["C"] = rng.standard_normal((1, n))
    edges = [edge for edge in itertools.permutations(names, 2) if "".join(edge) in "abc" or rng.random() < 0.5]
    timing = {"clock_skew": rng.choice([0, 0.1]), "timer_error": rng.choice([0, 0.03])}
    return IntermittentNetwork(
        plant=0.5 * rng.standard_normal((n, n)),
        agents=agents,
        graph=[(*edge, rng.uniform(0.5, 2)) for edge in edges],
        timing=timing | {"max_dropouts": int(rng.random() < 0.3)},
        **keys,
    )


@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from(FORMS), st.booleans())
def test_no_schedule_leaves_a_proven_envelope(number, form, share):
    spec = random_network(np.random.default_rng(number), proof=form, share_measurements=share, decay_rate=0.05)
    result = obsdesign.design(spec)
    assume(result.verdict == "proven")
    assert_within_envelope(result, runs=3)
    assert worst_timing(KIND, spec, result.gains, Search()).decay_rate >= result.guarantee.decay_rate


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_every_witness_is_an_admissible_timing(number):
    rng = np.random.default_rng(number)
    spec = random_network(rng)
    K = {name: {name: 3 * agent.C.T} for name, agent in spec.agents.items() if agent.C is not None}
    spec = spec.replace(gains={"gamma": rng.uniform(0, 4), "K": K, "h": {a: rng.normal() for a in spec.agents}})
    witnesses = list(filter(None, (slowest(spec, LOCKSTEP), slowest(spec, STAGGERED))))
    assume(witnesses)
    for witness in witnesses:
        assert_admissible_witness(spec, spec.gains, witness)
