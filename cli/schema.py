"""`ndescope schema`."""

from pathlib import Path
from typing import Literal


def schema(kind: Literal["study", "case"], /, *, out: Path | None = None) -> None:
    """Give the JSON Schema of a study or case file, with which an editor completes its keys.

    Example: `ndescope schema study --out study.schema.json`

    Parameters
    ----------
    kind
        study, or case for a crack growth case.
    out
        The .json file to write, or its folder. The default is to print the schema.
    """
    from ..history.output_files import write_outputs
    from ..schemas.json_schema import schema_text

    if out is None:
        print(schema_text(kind), end="")
        return
    path = out if out.suffix.lower() == ".json" else out / f"{kind}.schema.json"
    write_outputs(path.parent, {path.name: schema_text(kind)})
    print(f"Wrote {path}. Make this the first line of a {kind} file in the same folder:")
    print(f"#:schema ./{path.name}")
