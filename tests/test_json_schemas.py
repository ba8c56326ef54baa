"""`ndescope schema`, checked by the jsonschema library."""

import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from ndescope.schemas.json_schema import schema_text

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXAMPLES = sorted([*FIXTURES.glob("*/study.toml"), *FIXTURES.glob("*/case.toml")])
SMALLEST = '[study]\ntitle = "t"\n[fields]\nform_id = "Form"\n[[sources]]\npath = "p"\n'


@cache
def validator_of(kind):
    return Draft202012Validator(json.loads(schema_text(kind)))


def faults(kind, text):
    as_an_editor_sees_it = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.message for error in validator_of(kind).iter_errors(as_an_editor_sees_it)]


def keys_in(node):
    if isinstance(node, dict):
        yield from node.get("properties", {}).items()
        node = list(node.values())
    for inner in node if isinstance(node, list) else ():
        yield from keys_in(inner)


@pytest.mark.parametrize("kind", ["study", "case"])
def test_command_writes_a_schema_that_describes_every_key(kind, cli, tmp_path):
    assert cli("schema", kind, "--out", tmp_path)[0] == 0
    schema = json.loads((tmp_path / f"{kind}.schema.json").read_bytes())
    Draft202012Validator.check_schema(schema)
    assert json.loads(cli("schema", kind)[1]) == schema
    keys = list(keys_in(schema))
    assert len(keys) > 50
    assert [name for name, key in keys if not key.get("description")] == []


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_examples_validate(path):
    assert faults(path.stem, path.read_text("utf-8")) == []


@pytest.mark.parametrize("line", ['layot = "long"', 'layout = "tall"', "header_line = 0"])
def test_an_editor_would_mark_a_mistake(line):
    assert faults("study", SMALLEST) == []
    assert len(faults("study", SMALLEST + line)) == 1
