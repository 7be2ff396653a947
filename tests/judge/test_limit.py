"""`limit` where one side of the bracket stays open."""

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
