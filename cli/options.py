"""Flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

Out = Annotated[Path, Parameter(help="The folder for the report and result.json.")]
UsePrefect = Annotated[
    bool | None,
    Parameter(help="Run as a Prefect flow. The default is to do so when a Prefect API is set."),
]
Kept = Annotated[Path, Parameter(help="The folder that `ndescope run` wrote to.")]
Limit = Annotated[
    int,
    Parameter(help="How many of each kind to list.", validator=validators.Number(gte=1, lt=10**6)),
]
