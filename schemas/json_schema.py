"""JSON Schemas of the study and case files, made from the models that check those files."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from .fields import CODES
from .fracture.case import Case
from .records import Record
from .study.study_file import Study
from .toml_file import Table

MODELS: dict[str, type[BaseModel]] = {"study": Study, "case": Case}


class TomlSchema(GenerateJsonSchema):
    """Describes only what can be written in TOML, which has no null."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        described = super().default_schema(schema)
        default = schema.get("default")
        # An editor would offer a default as the key's value, so it must be one that can be typed.
        if not isinstance(default, str | int | float) or default in (float("inf"), -float("inf")):
            described.pop("default", None)
        return described

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described, model = super().model_schema(schema), schema["cls"]
        for name, text in _key_docstrings(model):
            described["properties"][model.model_fields[name].alias or name]["description"] = text
        return described

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema_text(kind: str) -> str:
    """The schema of "study" or "case" files, as ASCII JSON."""
    schema = MODELS[kind].model_json_schema(schema_generator=TomlSchema)
    if kind == "study":
        _add_field_and_code_keys(schema["properties"])
    whole = {"$schema": TomlSchema.schema_dialect, **schema, "title": f"ndescope {kind} file"}
    return json.dumps(whole, indent=2, allow_nan=False) + "\n"


def _key_docstrings(model: type) -> Iterator[tuple[str, str]]:
    """The docstring of each key. pydantic would read them on import, and slow every command."""
    for table in (base for base in reversed(model.__mro__) if issubclass(base, Table)):
        definition: Any = ast.parse(inspect.getsource(table)).body[0]
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    yield name, " ".join(text.split())


def _add_field_and_code_keys(tables: dict[str, Any]) -> None:
    """These tables take any key, so list the known fields and codes for an editor to suggest."""
    names = tables["fields"]["additionalProperties"]
    fields = {
        name: {**names, "description": column.description}
        for name, column in Record.to_schema().columns.items()
    }
    tables["fields"]["properties"] = fields
    tables["versions"]["additionalProperties"]["properties"] = fields
    tables["values"]["properties"] = {
        name: {
            "description": f"The spellings of each code of {name}.",
            "properties": {c: {**names, "description": f"Values that mean {c}."} for c in codes},
        }
        for name, codes in CODES.items()
    }
