"""Flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Out = Annotated[Path, Parameter(help="The folder for the report and result.json.")]
UsePrefect = Annotated[
    bool | None,
    Parameter(help="Run as a Prefect flow. The default is to do so when a Prefect API is set."),
]
