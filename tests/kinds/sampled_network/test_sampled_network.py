"""The `sampled-network` kind, against the paper, closed forms, and a gap map built here from the update law."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import yaml
from bench.networks import network
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CONFIGS, FROZEN, config, solved

import obsdesign
from obsdesign import SampledNetwork
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kinds.sampled_network import KIND
from obsdesign.kinds.sampled_network.paper import tau_1
from obsdesign.kinds.sampled_network.spec import Certificate
from obsdesign.numerics.floats import FLOAT, evaluated
from obsdesign.search.objectives import Decay
from obsdesign.simulation.schedules import Trial

seeds = st.integers(0, 10_000)
OSCILLATOR, INTEGRATOR = np.array([[0, 1.0], [-1, 0]]), np.zeros((1, 1))
WITH_FOLLOWERS = FROZEN / "sampled-network.gains.yaml"


def gap_map(spec, gains, gap):
    n, names = len(spec.plant.A), list(spec.agents)
    size = n * len(names)
    K = np.zeros((len(names), n, len(names), n))
    for i, name in enumerate(names):
        if name in gains.L:
            K[i, :, i] -= gains.L[name] @ spec.agents[name].C
        for j, weight in enumerate(spec.adjacency[i]):
            K[i, :, j] += gains.gamma * weight * gains.M[name]
            K[i, :, i] -= gains.gamma * weight * gains.M[name]
    top = np.hstack([np.kron(np.eye(len(names)), spec.plant.A), K.reshape(size, size)])
    flow = scipy.linalg.expm(np.vstack([top, 0 * top]) * gap)[:size]
    return flow[:, :size] + flow[:, size:]


def assert_guarantee_holds(result):
    """From the worst initial error, along the longest gaps and along random ones."""
    assert result.verdict == "proven", result
    spec, claim, rng = result.spec, result.guarantee, np.random.default_rng(0)
    assert claim.decay_rate >= spec.required_rate
    gaps = [gap for interval in spec.timing.gaps for gap in np.linspace(*interval, 4)]
    maps = [math.exp(claim.decay_rate * gap) * gap_map(spec, result.gains, gap) for gap in gaps]
    for order in ([-1] * 60, rng.integers(len(gaps), size=60)):
        total = np.eye(len(maps[0]))
        for k in order:
            total = maps[k] @ total
            assert np.linalg.norm(total, 2) <= claim.overshoot


def rate_along(spec, gains, gaps):
    total = np.eye(len(spec.estimate_names))
    for gap in gaps:
        total = gap_map(spec, gains, gap) @ total
    return -math.log(np.abs(np.linalg.eigvals(total)).max()) / sum(gaps)


def random_network(seed):
    """An oscillator and an integrator in a random basis, on a random weighted digraph."""
    rng, count = np.random.default_rng(seed), 2 + seed % 3
    basis = np.eye(3) + 0.25 * rng.standard_normal((3, 3))
    rows = np.linalg.inv(basis)
    agents = {f"n{i}": {"C": rows[[2 * i]]} if i < 2 else {} for i in range(count)}
    pairs = [(a, b) for a in agents for b in agents if a != b]
    edges = [(*pair, rng.uniform(0.5, 2)) for pair in pairs if rng.random() < 0.7]
    A = basis @ scipy.linalg.block_diag(OSCILLATOR / 2, 0) @ rows
    return SampledNetwork(plant=A, agents=agents, graph=edges, interval=(0.1 * (seed % 2), 0.2), decay_rate=0.05)


def random_gains(spec, seed):
    """Gains with an M that is no projection, near enough to a good one that either verdict occurs."""
    rng = np.random.default_rng(seed)
    L = {name: np.linalg.pinv(agent.C) for name, agent in spec.agents.items() if agent.C is not None}
    M = {name: np.eye(3) + 0.3 * rng.standard_normal((3, 3)) for name in spec.agents}
    return spec.replace(gains={"gamma": rng.uniform(0.2, 4), "L": L, "M": M})


def test_published_figures():
    published = obsdesign.limit(config("five-agents-published")).limit
    expected = {"gamma_max": 0.2, "chi": 4.8016, "kappa": 4.4721, "tau_1": 0.2132, "tau_0": 0.0789, "h_max": 0.0789}
    assert {key: published.published[key] for key in expected} == pytest.approx(expected, abs=5e-5)
    assert published.published["theta"] == pytest.approx([1] * 5)
    assert 0.79 <= published.proven < published.refuted <= 1.02 * published.proven


def test_tau_1_is_continuous_where_its_three_formulas_meet():
    assert [tau_1(chi, 2.0) for chi in (2 - 1e-6, 2.0, 2 + 1e-6)] == pytest.approx([0.5] * 3, rel=1e-5)


def test_published_gains_are_proven_with_a_moderate_overshoot():
    result = solved("five-agents-published")
    assert_guarantee_holds(result)
    assert result.guarantee.decay_rate > 0.22  # the slowest pole of A − L₁ C₁ is at −0.232
    assert result.guarantee.overshoot < 500


def test_printed_sign_of_the_second_gain_is_refuted():
    spec = config("five-agents-published")
    gains = {"gamma": 0.4, "L": {**spec.gains.L, "a2": [[-4], [-2], [0]]}, "M": solved("five-agents-published").gains.M}
    result = obsdesign.verify(spec.replace(gains=gains))
    assert result.verdict == "refuted"
    assert rate_along(spec, result.gains, result.counterexample.gaps) < 0


def test_limit_of_the_classic_benchmark():
    limit = obsdesign.limit(config("one-agent-classic")).limit
    assert 1.72 <= limit.proven <= 1.72945 and 1.7294 <= limit.refuted <= 1.02 * limit.proven


@pytest.mark.parametrize("dropouts", [0, 3])
def test_limit_of_a_weighted_edge_has_a_closed_form(dropouts):
    """The listener's error is multiplied by 1 − γ a v, so the gaps must stay below 2 / (γ a)."""
    spec = SampledNetwork(
        plant=INTEGRATOR,
        agents={"a": {"C": [[1]]}, "b": {}},
        graph=[("a", "b", 4)],
        interval=(0, 0.1),
        max_dropouts=dropouts,
        gains={"gamma": 0.5, "L": {"a": [[1]]}},
    )
    limit, truth = obsdesign.limit(spec).limit, 1 / (1 + dropouts)
    assert 0.99 * truth < limit.proven < truth <= limit.refuted < 1.01 * truth
    assert "strongly connected" in limit.published["refused"]


def test_five_agents_is_proven():
    assert_guarantee_holds(solved("five-agents"))
    assert solved("five-agents").guarantee.overshoot < 20


@pytest.mark.parametrize(
    ("basis", "time"),
    [(np.random.default_rng(0).standard_normal((3, 3)), 1), (np.diag([1e4, 1, 1e-3]), 1), (np.eye(3), 1e-4)],
)
def test_basis_units_and_time_unit_do_not_change_the_verdict(basis, time):
    spec, inverse = config("five-agents"), np.linalg.inv(basis)
    agents = {name: {} if agent.C is None else {"C": agent.C @ inverse} for name, agent in spec.agents.items()}
    A = basis @ spec.plant.A @ inverse / time
    restated = spec.replace(plant=A, agents=agents, interval=(0, 2 * time), decay_rate=0.02 / time)
    assert_guarantee_holds(obsdesign.design(restated))


def test_fastest_beats_a_required_rate():
    result = obsdesign.design(config("five-agents").replace(decay_rate="fastest"))
    assert_guarantee_holds(result)
    assert result.guarantee.decay_rate > 0.2 and result.guarantee.overshoot < 5000


def test_design_with_dropouts():
    assert_guarantee_holds(obsdesign.design(config("five-agents").replace(interval=(0.5, 0.6), max_dropouts=2)))


def test_short_gaps_do_not_call_for_huge_gains():
    gains = obsdesign.design(config("five-agents").replace(interval=(0, 1e-4))).gains
    assert gains.gamma < 20 and max(np.abs(L).max() for L in gains.L.values()) < 20


def test_the_papers_method_designs_and_reports_its_bound():
    result = obsdesign.design(config("five-agents").replace(method="paper", interval=(0, 0.05)))
    assert_guarantee_holds(result)
    assert result.gains.gamma == pytest.approx(0.4)
    assert result.details["published"]["h_max"] == pytest.approx(0.0789, abs=5e-5)


def test_rooms_that_each_see_the_whole_building_faintly():
    result = obsdesign.design(network("sampled-network", "building", "star", 4, 4))
    assert_guarantee_holds(result)
    assert result.guarantee.overshoot < 50


def test_descent_on_the_whole_network_passes_what_its_seed_misses():
    """One sensor alone nearly misses the oscillation at the longest gap, though it observes it in theory."""
    agents = {"a": {"C": [[1, 0]]}, "b": {"C": [[0, 1]]}, "c": {}}
    edges = [("a", "b"), ("b", "a"), ("b", "c"), ("c", "a")]
    result = obsdesign.design(chain(3, agents=agents, graph=edges, interval=(0.3, 3.14), decay_rate=0.04))
    assert_guarantee_holds(result)
    assert "central Riccati equation; first-order descent" in result.provenance["proposed_by"]


def chain(length, **keys):
    agents = {f"n{i}": {} if i else {"C": [[1, 0]]} for i in range(length)}
    edges = [(f"n{i}", f"n{i + 1}") for i in range(length - 1)]
    return SampledNetwork(**{"plant": OSCILLATOR, "agents": agents, "graph": edges, "interval": (0, 0.2)} | keys)


def test_a_long_chain_is_designed_by_blocks_without_a_solver(monkeypatch):
    monkeypatch.setattr("cvxpy.Problem.solve", lambda *_, **__: pytest.fail("a solver was called"))
    result = obsdesign.design(chain(35, interval=(0.05, 0.1), decay_rate=0.05))
    assert_guarantee_holds(result)
    assert result.guarantee.overshoot < 1e4


def test_the_papers_method_needs_a_strongly_connected_graph():
    result = obsdesign.design(chain(2, method="paper"))
    assert result.verdict == "undecided" and "strongly connected" in result.reason


def test_an_agent_out_of_reach_is_refuted_with_its_mode():
    result = obsdesign.design(chain(3, graph=[("n0", "n1"), ("n2", "n1")]))
    assert (result.verdict, result.counterexample.agent) == ("refuted", "n2")
    assert result.counterexample.eigenvalue == pytest.approx((0, 1))


@pytest.mark.parametrize(("rate", "verdict"), [(0.09, "proven"), (0.1, "undecided"), (0.11, "refuted")])
def test_a_hidden_mode_refutes_only_rates_above_its_own(rate, verdict):
    assert obsdesign.design(chain(2, plant=np.diag([0, -0.1]), decay_rate=rate)).verdict == verdict


@pytest.mark.parametrize(("C", "gap"), [([[1, 0]], math.pi), (np.eye(2), 2 * math.pi)])
def test_gaps_that_defeat_every_gain(C, gap):
    spec = chain(1, agents={"a": {"C": C}}, interval=(gap - 0.1, gap + 0.1))
    result = obsdesign.design(spec)
    assert result.verdict == "refuted" and result.counterexample.gaps == pytest.approx([gap])
    gains = spec.replace(gains={"gamma": 0, "L": {"a": 0.3 * np.transpose(C)}, "M": {"a": np.eye(2)}}).gains
    assert rate_along(spec, gains, [gap]) < 1e-12


def test_gains_that_cancel_in_floating_point_prove_nothing():
    M = 3.0000000000000028e16
    gains = {"gamma": 0.7, "L": {"a": [[1]], "b": [[-0.7 * M]]}, "M": {"a": [[0]], "b": [[M]]}}
    assert Fraction(0.7 * M) - Fraction(0.7) * Fraction(M) > 1  # what is left outweighs the plant's −0.5
    agents = {"a": {"C": [[1]]}, "b": {"C": [[1]]}}
    spec = SampledNetwork(plant=INTEGRATOR - 0.5, agents=agents, graph=[("a", "b")], interval=(0.1, 0.2), gains=gains)
    with pytest.raises(Unproven):
        decide(lambda arithmetic: KIND.check(spec, spec.gains, Certificate(P=np.diag([1e36, 1])), 0.1, arithmetic))


@given(seeds)
def test_simulated_agents_agree_with_the_gap_map(seed):
    spec = random_gains(random_network(seed), seed)
    estimate = np.random.default_rng(seed).standard_normal(len(spec.estimate_names))
    (arc,) = KIND.simulate(spec, spec.gains, Trial(2.0, seed=seed, estimate=estimate, points=5))
    rows = np.flatnonzero(np.diff(arc.j)) + 1
    assert len(rows) >= 9
    for before, after in itertools.pairwise(rows):
        gap = arc.t[after] - arc.t[before]
        for M in (
            gap_map(spec, spec.gains, gap),
            evaluated(KIND.timings(spec, spec.gains, Decay()).parts[0].graph(FLOAT).edges[0].step, gap),
        ):
            assert M @ arc.error[before] == pytest.approx(arc.error[after], rel=1e-8, abs=1e-9)


@settings(max_examples=8)
@given(seeds)
def test_the_order_of_agents_does_not_change_the_verdict(seed):
    spec = random_network(seed)
    first, second = (obsdesign.design(s) for s in (spec, spec.replace(agents=dict(list(spec.agents.items())[::-1]))))
    assert first.verdict == second.verdict == ("refuted" if obsdesign.diagnose(spec).verdict else "proven")
    if second.verdict == "proven":
        assert_guarantee_holds(second)


def test_verdicts_on_gains_with_any_m_are_true():
    results = [obsdesign.verify(random_gains(random_network(seed), seed)) for seed in range(8)]
    assert {result.verdict for result in results} == {"proven", "refuted"}
    for result in results:
        if result.verdict == "proven":
            assert_guarantee_holds(result)
        else:
            assert rate_along(result.spec, result.gains, result.counterexample.gaps) < 0.05


def test_the_papers_tracking_errors_go_to_zero():
    result = obsdesign.simulate(solved("five-agents-tracking"))
    assert result.verdict == "proven" and len(result.arcs[0].signals) == 5
    for feedback in result.gains.feedback.values():
        assert feedback.K_x == pytest.approx(-feedback.K_xi) and pytest.approx(np.eye(3)) == feedback.X
    for error in result.arcs[0].signals.values():
        assert error[0] == pytest.approx(math.sqrt(14)) and error[-1] < 2e-3


@pytest.mark.parametrize("fresh", [False, True])
def test_designed_followers_stay_within_the_tracking_bound(fresh):
    result = obsdesign.simulate(obsdesign.design(WITH_FOLLOWERS) if fresh else WITH_FOLLOWERS, duration=120)
    (arc,), claim = result.arcs, result.guarantee
    for name, start in (("buoy", [0]), ("drone", [3, -1])):
        initial = arc.error_norm[0] + np.linalg.norm(start - result.gains.feedback[name].X @ arc.state[0])
        error = arc.signals[f"{name}.tracking_error"]
        floor = claim.tracking_residual * np.linalg.norm(arc.state, axis=1).max()
        assert (error <= claim.tracking_overshoot * initial * np.exp(-claim.decay_rate * arc.t) + floor).all()
        assert error[-1] < 1e-4 * error.max()


def following(follower, **keys):
    return chain(2, agents={"n0": {"C": [[1, 0]]}, "n1": {"follower": follower}}, **{"decay_rate": 0.1} | keys)


def test_unsolvable_regulator_equations_name_the_agent():
    result = obsdesign.design(following({"A": -np.eye(2), "B": [[1], [0]]}))
    assert result.verdict == "undecided" and "regulator equations of agent `n1`" in result.reason


def test_a_follower_mode_just_faster_than_the_rate_is_enough():
    follower = {"A": np.diag([0, -0.11]), "B": [[1], [0]], "F": [[1, 1]], "Y": [[1, 0]]}
    assert obsdesign.design(following(follower)).verdict == "proven"


@pytest.mark.parametrize(
    ("K_xi", "K_x", "verdict"),
    [(-1, [[1, 1], [0, 0]], "proven"), (-1, [[1, 0], [0, 0]], "undecided"), (1, [[-1, 1], [0, 0]], "undecided")],
)
def test_own_feedback_of_a_follower_with_a_spare_input(K_xi, K_x, verdict):
    """ξ₁ + ξ₂ tracks the position. The user leaves it all to ξ₁, which is not the least-norm solution."""
    follower = {"A": np.zeros((2, 2)), "B": np.eye(2), "F": [[1, 1]], "Y": [[1, 0]]}
    gains = {"gamma": 2, "L": {"n0": [[1], [0]]}, "feedback": {"n1": {"K_xi": K_xi * np.eye(2), "K_x": K_x}}}
    result = obsdesign.verify(following(follower, gains=gains))
    assert result.verdict == verdict and (verdict == "proven" or "`n1`" in result.reason)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("gains.gamma", 40),
        ("gains.L.mast", [[0], [0], [0]]),
        ("gains.M.drone", np.diag([1, 1, 0]).tolist()),
        ("gains.feedback", None),
        ("gains.feedback.drone.K_x", [[1, 1, 1]]),
        ("gains.feedback.drone.K_xi", [[1, 1]]),
        ("gains.feedback.drone.U", [[9, 9, 9]]),
        ("certificate.P", np.eye(9).tolist()),
        ("certificate.P", np.eye(3).tolist()),
        ("certificate.followers.drone.decay_rate", 50),
        ("guarantee.decay_rate", 1),
        ("guarantee.overshoot", 1),
        ("guarantee.tracking_overshoot", 1),
        ("guarantee.tracking_residual", 0),
        ("spec.timing.max_dropouts", 9),
        ("spec.graph.edges", [["mast", "buoy"], ["buoy", "drone"]]),
        ("spec.agents.drone.follower.Y", [[1, 0, 0]]),
    ],
)
def test_an_edited_gain_file_is_not_proven(cli, tmp_path, path, value):
    content = section = yaml.safe_load(WITH_FOLLOWERS.read_text(encoding="utf-8"))
    *parents, key = path.split(".")
    for parent in parents:
        section = section[parent]
    section[key] = value
    (tmp_path / "edited.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    assert cli("verify", "edited.yaml").exit_code in (1, 3)


def test_from_the_starter_to_a_simulation(cli, tmp_path):
    (tmp_path / "net.yaml").write_text(cli("init", "sampled-network").stdout)
    assert cli("design", "net.yaml", "-o", "net.gains.yaml").exit_code == 0
    assert cli("verify", "net.gains.yaml", "--json").json["verdict"] == "proven"
    summary = cli("simulate", "net.gains.yaml", "-o", "run.csv", "--json").json["simulation"]
    assert summary["final_error"] < 0.5 * summary["initial_error"] and summary["runs_outside_envelope"] == 0
    assert "relay.velocity_estimate" in (tmp_path / "run.csv").read_text().splitlines()[0]


@pytest.mark.parametrize(
    ("old", "new", "named"), [("[a1, a5]", "[a1, a6]", "`a6`"), ("[[0, 1, 0]]", "[[0, 1]]", "agents.a2.C")]
)
def test_bad_input_exits_2_and_names_the_fault(cli, tmp_path, old, new, named):
    (tmp_path / "bad.yaml").write_text((CONFIGS / "five-agents.yaml").read_text().replace(old, new))
    result = cli("design", "bad.yaml", "-o", "bad.gains.yaml")
    assert result.exit_code == 2 and named in result.output
    assert not (tmp_path / "bad.gains.yaml").exists()


@pytest.mark.parametrize(("gamma", "verdict"), [(0.4, "proven"), (0.01, "refuted")])
def test_the_worst_schedule_can_be_simulated_when_gaps_go_down_to_zero(gamma, verdict):
    spec = config("five-agents-published")
    result = obsdesign.simulate(spec.replace(gains=spec.gains.as_dict() | {"gamma": gamma}), schedule="worst")
    assert result.verdict == verdict
    assert result.arcs[0].t[-1] > 10 * spec.timing.longest
