"""`[[sources]]`: where a study's records come from."""

from typing import Literal, Self

from pydantic import model_validator

from ndescope.schemas._read_options import ReadOptions


class Source(ReadOptions):
    """A set of files, and how their rows make records."""

    path: str
    layout: Literal["wide", "long"] = "wide"
    name_column: str | None = None
    value_column: str | None = None
    ignore: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.layout == "long" and not (self.name_column and self.value_column):
            raise ValueError("the long layout needs name_column and value_column. Add both.")
        if self.layout == "wide" and (self.name_column or self.value_column):
            raise ValueError('name_column and value_column need layout = "long". Add it.')
        return self
