"""`limit` where one side of the bracket stays open, and for one agent."""

import math
from pathlib import Path

import yaml
from support import CONFIGS

import obsdesign


def test_a_stable_plant_has_no_refuted_gap():
    result = obsdesign.limit(obsdesign.Sporadic(plant={"A": -1, "C": 1}, interval=(0.1, 1), gains={"L": 0.5}))
    assert result.verdict == "proven"
    assert result.limit.proven >= 100
    assert result.as_dict()["limit"]["refuted"] is None


def test_a_gain_that_fails_at_the_shortest_gap_has_no_proven_one():
    result = obsdesign.limit(obsdesign.Sporadic(plant={"A": 0, "C": 1}, interval=(0.1, 1), gains={"L": 3}))
    assert (result.verdict, result.limit.proven, result.limit.refuted) == ("refuted", None, 0.1)


def test_a_common_certificate_needs_no_dwell(cli):
    result = cli("limit", CONFIGS / "four-modes.yaml", "--json")
    assert (result.exit_code, result.json["limit"]["proven"], result.json["limit"]["refuted"]) == (0, 0, None)


def test_one_agent_at_a_time(cli):
    """Two agents that do not hear each other. With e' = −0.1 e − k e(t_k), a gap T multiplies e by a closed form."""
    agents = {"fast": {"C": 1, "interval": [0.1, 0.2]}, "slow": {"C": 1, "interval": [3, 4]}}
    gains = {"gamma": 0, "K": {"fast": {"fast": 3}, "slow": {"slow": 0.1}}}
    spec = {"kind": "intermittent-network", "plant": {"A": -0.1}, "agents": agents, "proof": "riccati", "gains": gains}
    Path("pair.yaml").write_text(yaml.safe_dump(spec))
    whole, own = (cli("limit", "pair.yaml", "--json", *more).json for more in ((), ("--agent", "fast")))
    assert whole["limit"]["proven"] is None and "--agent NAME" in whole["notes"][-1]
    assert 0.3 < own["limit"]["proven"] <= 10 * math.log(31 / 29) <= own["limit"]["refuted"] < 0.68
    for arguments, words in ((("--agent", "fats"), "did you mean fast"), (("--sensor", "fast"), "use --agent")):
        assert words in cli("limit", "pair.yaml", *arguments).stderr
    assert cli("limit", CONFIGS / "five-agents.yaml", "--agent", "a1").exit_code == 2
