"""Writes `result.json`: strict JSON, numbers unrounded, stamped with its schema version."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from ..schemas.findings import Finding, notes_in

SCHEMA = 1

# Nearly all values have one of these types, so they are checked first.
_ALREADY_PLAIN = {str, int, bool, type(None)}


def result_json(result: Any, findings: Iterable[Finding] | None = None) -> str:
    """The text of `result.json` for a dataclass or mapping. JSON has no infinity: it is null.

    With the result's `findings`, it ends with their `notes`.
    """
    content = {"schema": SCHEMA, **to_plain(result)}
    content |= {} if findings is None else {"notes": notes_in(findings)}
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def to_plain(value: Any) -> Any:
    """`value` as nested dicts, lists, text and finite numbers."""
    if type(value) in _ALREADY_PLAIN:
        return value
    if type(value) is float:
        return value if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        names = [f.name for f in dataclasses.fields(value) if f.metadata.get("public", True)]
        return {name: to_plain(getattr(value, name)) for name in names if name[0] != "_"}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return to_plain(value.tolist())
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
