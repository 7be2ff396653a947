import copy
import functools
import json

import jsonschema
import pytest
import yaml
from support import CONFIGS

import obsdesign
from obsdesign.kinds import KINDS

TEXTS = {path.stem: path.read_text() for path in sorted(CONFIGS.glob("*.yaml"))}
TEXTS |= {f"starter-{kind}": obsdesign.init(kind) for kind in KINDS}
USERS_NAMES = {"agents", "modes", "L", "M", "K", "h", "feedback", "signatures", "sensors", "std", "holdoff", "links"}


@functools.cache
def validator(kind=None):
    jsonschema.Draft7Validator.check_schema(schema := obsdesign.schema(kind))
    return jsonschema.Draft7Validator(schema)


def mappings(data, path=()):
    """The places of the mappings whose keys the product fixes."""
    if isinstance(data, dict) and data and not USERS_NAMES & set(path[-1:]) and path[-2:-1] not in (("K",), ("links",)):
        yield path
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield from mappings(value, (*path, key))


@pytest.mark.parametrize("name", TEXTS)
def test_shipped_specs_are_valid_and_a_misspelt_key_is_not(name):
    data = yaml.safe_load(TEXTS[name])
    validator().validate(data)
    assert [kind for kind in KINDS if validator(kind).is_valid(data)] == [data["kind"]]
    for path in mappings(data):
        holder = functools.reduce(lambda inner, key: inner[key], path, wrong := copy.deepcopy(data))
        key = list(holder)[-1]
        holder[key + "x"] = holder[key]
        assert not validator().is_valid(wrong), path


@pytest.mark.parametrize(
    ("change", "valid"),
    [
        ({"plant": "model.mat"}, True),
        ({"plant": {"file": "model.npz", "states": ["a", "b"]}}, True),
        ({"plant": {"A": "a.csv", "C": {"file": "m.mat", "variable": "H"}}}, True),
        ({"goal": None, "relaxation": None}, True),
        ({"plant": {"A": "a.csv", "C": {"file": "m.mat", "varible": "H"}}}, False),
        ({"plant": {"A": [[1]]}}, False),
        ({"relaxation": "gird"}, False),
        ({"kind": "sporadc"}, False),
    ],
)
def test_files_empty_keys_and_mistakes(change, valid):
    assert validator().is_valid(yaml.safe_load(TEXTS["oscillator"]) | change) == valid


def test_the_command(cli):
    assert json.loads(cli("schema").stdout) == obsdesign.schema()
    assert cli("schema", "hybrid", "--json").json["schema"] == obsdesign.schema("hybrid")
    assert cli("schema", "hybird").exit_code == 2
