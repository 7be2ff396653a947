"""Graphs as both network kinds read them, and the numerics that go with them."""

import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsdesign
from obsdesign.errors import InputError
from obsdesign.kernel.arithmetic.patterns import upstream
from obsdesign.numerics.continuous import h_infinity, riccati_gain
from obsdesign.numerics.graphs import balancing_weights, laplacian

seeds = st.integers(0, 10_000)
HEARS = np.array([[0, 0, 0], [2.0, 0, 0], [0, 1, 0]])


def network(graph, **keys):
    agents = {"a": {"C": [[1, 0]]}, "b": {"C": [[0, 1]]}, "c": {}}
    plant = {"A": np.diag([0.0, 0.1]), "states": ["level", "heat"]}
    return obsdesign.SampledNetwork(**{"plant": plant, "agents": agents, "graph": graph, "interval": (0, 0.2)} | keys)


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        ({"edges": [["a", "b", 2], ["b", "c"]]}, HEARS),
        ([("a", "b", 2), ("b", "c")], HEARS),
        ({"adjacency": HEARS.tolist()}, HEARS),
        (HEARS, HEARS),
        (nx.DiGraph([("b", "c"), ("a", "b", {"weight": 2})]), HEARS),
        (nx.Graph([("b", "c"), ("a", "b", {"weight": 2})]), HEARS + HEARS.T),
        ({"edges": [["a", "b", 2], ["c", "b"]], "directed": False}, HEARS + HEARS.T),
        ({"adjacency": HEARS, "directed": False}, HEARS + HEARS.T),
    ],
)
def test_every_way_to_give_a_graph(graph, expected):
    assert np.array_equal(network(graph).adjacency, expected)


def test_numbered_networkx_nodes_survive_a_gain_file(tmp_path):
    agents = {0: {"C": [[1]]}, 1: {}, 2: {}}
    spec = obsdesign.SampledNetwork(plant=np.zeros((1, 1)), agents=agents, graph=nx.path_graph(3), interval=(0, 1))
    obsdesign.design(spec).save(tmp_path / "path.json")
    again = obsdesign.verify(tmp_path / "path.json")
    assert again.verdict == "proven"
    assert np.array_equal(again.spec.adjacency, nx.to_numpy_array(nx.path_graph(3)))


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([["a", "ghost"]], "ghost"),
        ([["a", "a"]], "itself"),
        ([["a", "b", -1]], "above 0"),
        ([["a"]], "sender, receiver"),
        ([["a", "b", 1], ["a", "b", 2]], "another weight"),
        ({"edges": [["a", "b", 1], ["b", "a", 2]], "directed": False}, "reverse"),
        (laplacian(HEARS), "Laplacian"),
        (np.zeros((2, 2)), "adjacency"),
        ({"edges": [], "adjacency": HEARS}, "Keep one"),
        (nx.MultiDiGraph([("a", "b"), ("a", "b")]), "parallel"),
    ],
)
def test_bad_graphs_are_refused(graph, message):
    with pytest.raises(InputError, match=message):
        network(graph)


@given(seeds)
def test_upstream_agrees_with_networkx(seed):
    graph = nx.gnp_random_graph(2 + seed % 11, 0.15, seed, directed=True)
    reach = upstream(nx.to_numpy_array(graph).T)
    assert [set(np.flatnonzero(row)) for row in reach] == [nx.ancestors(graph, i) | {i} for i in graph]


def test_balancing_weights_of_a_weighted_ring():
    """On a ring θᵢ is inversely proportional to the weight with which agent i listens."""
    ring = np.array([[0, 0, 1.0], [2, 0, 0], [0, 4, 0]])
    assert balancing_weights(ring) == pytest.approx([4, 2, 1])


@given(seeds)
def test_h_infinity_agrees_with_python_control(seed):
    A, B, C = np.random.default_rng(seed).standard_normal((3, 3, 3))
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(3)
    assert h_infinity(A, B, C) == pytest.approx(control.norm(control.ss(A, B, C, 0), "inf", method="scipy"), rel=1e-4)
    assert h_infinity(A + np.eye(3), B, C) == np.inf


def test_riccati_gain_meets_the_rate_unless_a_hidden_mode_forbids_it():
    A, C = np.diag([1.0, -0.5]), np.array([[1.0, 0]])
    assert np.linalg.eigvals(A - riccati_gain(A, C, 0.4, 1.0)[0] @ C).real.max() < -0.4
    assert riccati_gain(A, C, 0.6, 1.0) is None


def test_diagnose_names_the_agent_that_no_path_reaches():
    result = obsdesign.diagnose(network(HEARS))
    facts = result.details["diagnosis"]
    assert [agent["observes"] for agent in facts["agents"].values()] == [["level"], ["heat"], []]
    assert (facts["jointly_observable"], facts["strongly_connected"], facts["unreached_agents"]) == (True, False, ["a"])
    assert (result.verdict, result.counterexample.agent, result.counterexample.states) == ("refuted", "a", ("heat",))


def test_diagnose_tells_a_missing_sensor_from_a_missing_edge():
    result = obsdesign.diagnose(network(HEARS + HEARS.T, agents={"a": {"C": [[1, 0]]}, "b": {}, "c": {}}))
    assert not result.details["diagnosis"]["jointly_observable"]
    assert "no agent can see `heat` (mode 0.1)" in result.notes


def test_graphviz_draws_arrows_from_sender_to_receiver(tmp_path):
    obsdesign.diagnose(network(HEARS), graphviz=tmp_path / "graph.dot")
    lines = [line.strip() for line in (tmp_path / "graph.dot").read_text().splitlines()]
    assert [line for line in lines if "->" in line] == ['n0 -> n1 [label="2"];', 'n1 -> n2 [label=""];']
    assert sum("peripheries=2" in line for line in lines) == 2
