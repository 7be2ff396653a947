"""A gain file has the oldest format whose readers know all its words, and holds its assumptions as data."""

import dataclasses

import pytest
import yaml
from support import CONFIGS, FROZEN

import obsdesign
from obsdesign.files.formats import FORMATS, oldest_format, words
from obsdesign.kinds.sporadic.gains import Certificate

RELEASED = [path for path in sorted(FROZEN.glob("*.gains.yaml")) if FORMATS[2] not in path.read_text(encoding="utf-8")]


def sections(file):
    return {key: getattr(file, key) for key in ("spec", "gains", "certificate", "guarantee")}


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_the_words_of_a_file_give_the_format_that_its_release_wrote(path):
    file = obsdesign.load(path)
    stated = yaml.safe_load(path.read_text(encoding="utf-8"))["format"]
    assert oldest_format(file.spec.kind, sections(file)) == stated == file.as_dict()["format"]


def test_a_key_that_no_release_knows_needs_the_newest_format_by_itself():
    class Grown(Certificate):
        slope: float | None = None

    file = obsdesign.load(FROZEN / "sporadic.gains.yaml")
    for slope, expected in ((None, FORMATS[0]), (1.0, FORMATS[-1])):
        grown = dataclasses.replace(file, certificate=Grown(P=file.certificate.P, slope=slope))
        assert grown.as_dict()["format"] == expected


def test_keywords_are_words_and_names_are_not():
    sensors = {"initial": {"C": 1, "interval": [1, 2], "noise": 1}}
    spec = obsdesign.Sporadic(plant={"A": 0}, sensors=sensors, noise={"process": 1}, method="kalman")
    found = set(words("spec", spec))
    assert {"spec.method=kalman", "sensors.interval", "noise.process"} <= found
    assert [word for word in found if "initial" in word] == []


@pytest.fixture
def with_data():
    file = obsdesign.load(CONFIGS / "gains" / "driveline.gains.yaml")
    return dataclasses.replace(file, format=None).as_dict()


def verdict(content, tmp_path):
    (tmp_path / "edited.yaml").write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    return obsdesign.verify(tmp_path / "edited.yaml").verdict


def test_assumptions_are_stored_as_data_with_their_sentences(with_data, tmp_path):
    assert with_data["format"] == FORMATS[2]
    assert [own["sentence"] for own in with_data["assumed"]] == with_data["guarantee"]["assumptions"]
    by_kind = {own["kind"]: own for own in with_data["assumed"]}
    assert by_kind["detected"]["delay"] == with_data["spec"]["detection"]["delay"]
    assert "other" not in by_kind
    assert verdict(with_data, tmp_path) == "proven"


@pytest.mark.parametrize("edit", ["a longer delay", "one is left out", "no list"])
def test_data_that_differ_from_the_guarantee_are_not_believed(with_data, edit, tmp_path):
    longer = [own | {"delay": 2 * own["delay"]} if "delay" in own else own for own in with_data["assumed"]]
    edited = {"a longer delay": longer, "one is left out": with_data["assumed"][1:], "no list": 5}[edit]
    assert verdict(with_data | {"assumed": edited}, tmp_path) == "undecided"
