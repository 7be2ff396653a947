"""A follower only reads the estimates, so it must not change which observers are proven."""

import pytest

import obsdesign

PLANT = {"A": [[0, 1], [0, 0]]}
FOLLOWER = {"A": [[0, 1], [0, 0]], "B": [[0], [1]]}


def network(**agent):
    """Its gain is beyond any single P on these gaps."""
    return {
        "kind": "sampled-network",
        "plant": PLANT,
        "agents": {"a": {"C": [[1, 0]], **agent}},
        "graph": {"edges": []},
        "timing": {"interval": [0.2, 2.15]},
        "gains": {"L": {"a": [0.5, 0.4]}, "gamma": 0},
    }


@pytest.mark.parametrize("agent", [{}, {"follower": FOLLOWER}], ids=["alone", "with a follower"])
def test_a_P_for_each_recent_gap_proves_the_gain(agent):
    result = obsdesign.verify(network(**agent))
    assert result.verdict == "proven" and result.certificate.by_recent_gap
    assert (result.guarantee.tracking_overshoot is not None) == bool(agent)
    assert obsdesign.verify(result, rigorous=True).verdict == "proven"
