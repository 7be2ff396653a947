"""Design on ordinary networks, for both network kinds. The oracles are SciPy's Riccati solver and closed forms."""

import numpy as np
import pytest
import scipy.linalg
from bench.networks import KINDS, network

import obsdesign
from obsdesign.kinds.central import Central
from obsdesign.kinds.intermittent_network.balanced import Balanced, Steps
from obsdesign.kinds.intermittent_network.frequency import Load, seed
from obsdesign.numerics.search import Search

A, SENSORS = np.array([[0, 1.0, 0], [-1, 0, 0], [0, 0, 0]]), [np.eye(3)[[0]], np.eye(3)[[2]], np.zeros((0, 3))]


@pytest.mark.parametrize("shared", [False, True])
def test_the_weighted_mean_of_the_agents_is_the_central_observer(shared):
    """On a directed ring, θᵢ is inversely proportional to the weight with which agent i listens."""
    adjacency, theta = np.roll(np.diag([1.0, 2, 4]), 1, axis=1), np.array([4, 2, 1]) / 7
    hears, C = np.eye(3, dtype=bool) | (adjacency > 0) & shared, np.vstack(SENSORS)
    K = Central(A, SENSORS, adjacency, hears).gains(0.1, 1.0, 0.8).K.reshape(3, 3, 2)
    P = scipy.linalg.solve_continuous_are(A.T + 0.1 * np.eye(3), C.T, np.eye(3), np.eye(2))
    assert np.tensordot(theta, K, 1) == pytest.approx(P @ C.T)
    assert (K.any(axis=1) == hears[:, :2]).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("plant", "shape"), [("building", "ring"), ("platoon", "star"), ("power", "grid")])
def test_ordinary_networks_are_proven(kind, plant, shape):
    spec = network(kind, plant, shape, 5, 5 if plant == "building" else 3)
    result = obsdesign.design(spec)
    assert result.verdict == "proven" and result.guarantee.decay_rate >= spec["goal"]["decay_rate"]


def slow_to_hear(kind, rate):
    """The plant decays at 1. Gaps are so long that a held correction can hardly help."""
    agents, plant = {"a": {"C": [[1, 0]]}, "b": {}}, {"A": [[-1, 9], [-9, -1]]}
    keys = {"graph": {"edges": [["a", "b"]]}, "timing": {"interval": [0.5, 4]}, "goal": {"decay_rate": rate}}
    return obsdesign.design({"kind": kind, "plant": plant, "agents": agents, **keys})


@pytest.mark.parametrize("kind", KINDS)
def test_a_stable_plant_is_proven_at_nearly_its_own_rate(kind):
    assert slow_to_hear(kind, 0.98).verdict == "proven"


@pytest.mark.parametrize("rate", [0.01, "fastest"])
def test_a_design_never_claims_much_less_than_zero_gains(rate):
    assert slow_to_hear("sampled-network", rate).guarantee.decay_rate > 0.93


def test_a_step_of_the_descent_changes_the_load_as_its_gradient_says():
    balanced = Balanced(obsdesign.IntermittentNetwork.parse(network("intermittent-network", "platoon", "ring", 3, 2)))
    start, load, frequencies = (
        seed(balanced, "preferred", 0.01, Search()),
        Load(balanced, 0.01),
        np.geomspace(0.01, 9, 9),
    )
    steps = Steps(balanced, start)
    slope = steps.pulled(load.cost(start, frequencies, 10)[1])
    x = 1e-7 * np.random.default_rng(0).standard_normal(len(slope))
    ahead, behind = (load.cost(steps.moved(sign * x), frequencies, 10)[0] for sign in (1, -1))
    assert slope @ x == pytest.approx((ahead - behind) / 2, rel=1e-4)
