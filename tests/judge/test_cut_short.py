"""A search that the time limit ends says so. The clock is moved by hand, so no test depends on the machine's speed."""

import time
from types import SimpleNamespace

import pytest
import yaml
from support import CONFIGS, solved
from tracks import PLANT, jittered, track, write

import obsdesign
from obsdesign.numerics import search

LIMIT = 10_000
SPEC = CONFIGS / "two-agents.yaml"


@pytest.fixture
def time_runs_out(monkeypatch):
    """Call it with a word. When a search reports that word, its time is up, and only the time for proofs is left."""
    clock = SimpleNamespace(ahead=0.0, word=None)
    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + clock.ahead))

    def report(self, text):
        if clock.word is not None and clock.word in text and self.remaining > 0:
            clock.ahead += self.remaining + 1

    monkeypatch.setattr(search.Search, "report", report)
    return lambda word: setattr(clock, "word", word)


def test_a_search_that_ends_by_itself_does_not_say_so():
    result = solved("two-agents")
    assert not result.cut_short and "cut_short" not in result.as_dict() and "cut_short" not in result.provenance
    assert not any("time limit" in note for note in result.notes)


def test_the_result_the_gain_file_and_regress_say_so(cli, time_runs_out):
    complete = solved("two-agents")
    time_runs_out("tightening")
    made = cli("design", SPEC, "-o", "short.gains.yaml", "--time-limit", LIMIT, "--json")
    time_runs_out(None)
    assert (made.exit_code, made.json["cut_short"]) == (0, True)
    assert any("time limit cut the search short" in note for note in made.json["notes"])
    assert made.json["guarantee"]["overshoot"] > 2 * complete.guarantee.overshoot
    assert obsdesign.load("short.gains.yaml").provenance["cut_short"] == "by the time limit"
    checked = obsdesign.verify("short.gains.yaml")
    assert checked.verdict == "proven" and "time limit cut short the search that made" in " ".join(checked.notes)
    regressed = cli("regress", "short.gains.yaml", "--json")
    (file,) = regressed.json["files"]
    assert (regressed.exit_code, file["cut_short"]) == (0, True) and "time limit" in file["reason"]


def test_regress_says_when_the_redesign_is_worse_for_lack_of_time(time_runs_out):
    time_runs_out("tightening")
    outcome = obsdesign.regress(CONFIGS / "gains" / "two-agents.gains.yaml", redesign=True, time_limit=LIMIT)
    (file,) = outcome.as_dict()["files"]
    assert outcome.exit_code == 3 and file["redesign_cut_short"] and "cut_short" not in file
    assert "The time limit cut today's search short." in file["reason"]


def test_fit_stops_at_its_time_limit_and_vouches_for_no_variance(cli, tmp_path, time_runs_out):
    times, _, y = track(jittered(500))
    log = write(tmp_path / "log.csv", time=times, gps=y)
    draft = {"kind": "sporadic", "plant": PLANT, "sensors": {"gps": {"C": [1, 0]}}}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(draft))
    complete = obsdesign.fit(draft, log)
    assert not complete.cut_short and len(complete.details["fit"]["undetermined"]) < 3
    time_runs_out("log-likelihood")
    found = cli("fit", "rig.yaml", log, "--time-limit", LIMIT, "--json")
    assert (found.exit_code, found.json["cut_short"]) == (0, True)
    assert len(found.json["fit"]["undetermined"]) == 3
    assert obsdesign.load("rig.fitted.yaml").sensors["gps"].noise.item() > 0
