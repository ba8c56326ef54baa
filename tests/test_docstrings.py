"""Each name in docs/python.md documents all its arguments or fields, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest
from pydantic import BaseModel


def public_names():
    page, module = (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8"), None
    for first, names in re.findall(r"^\|( `ndescope[\w.]*`)? \| (`.*?) \|", page, re.MULTILINE):
        module = first.strip(" `") or module
        yield from (f"{module}.{name}" for name in re.findall(r"`(\w+)`", names))


NAMES = list(public_names())


def resolve(name):
    module, _, attribute = name.rpartition(".")
    found = getattr(importlib.import_module(module), attribute)
    return getattr(found, "fn", found)  # A Prefect flow wraps its function.


def documented(*owners):
    """The names that begin the entries of a numpydoc section, such as `x, n : int`."""
    text = "\n".join(inspect.getdoc(owner) or "" for owner in owners)
    entries = re.findall(r"^\**(\w+(?:,\s\w+)*)(?: :.*)?\n    \S", text, re.MULTILINE)
    return {name for entry in entries for name in re.split(r",\s", entry)}


def test_the_page_lists_the_names():
    assert {"ndescope.risk.bound", "ndescope.flows.pod_flow", "ndescope.cli.main"} < set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_and_field_is_explained(name):
    public = resolve(name)
    if inspect.isfunction(public):
        assert set(inspect.signature(public).parameters) <= documented(public)
        assert "Returns\n-------" in inspect.getdoc(public)
        assert ">>>" in public.__doc__
    elif issubclass(public, BaseModel):
        bare = {key for key, field in public.model_fields.items() if not field.description}
        assert bare <= documented(*public.__mro__)
    elif dataclasses.is_dataclass(public):
        fields = {f.name for f in dataclasses.fields(public) if f.metadata.get("public", True)}
        assert {field for field in fields if field[0] != "_"} <= documented(*public.__mro__)
    else:
        assert documented(public)


@pytest.mark.parametrize("name", [name for name in NAMES if ">>>" in resolve(name).__doc__])
def test_examples_give_what_they_show(name, tmp_path, monkeypatch, no_charts):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(resolve(name)), {}, name, None, 0)
    said = []
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=said.append)
    assert not failed, "".join(said)
