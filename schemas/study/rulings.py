"""The study file's tables that say what may clear a rejection: `[hone]` and `[[rulings]]`."""

from typing import Self

from pydantic import Field, model_validator

from ..fields import fold
from ..toml_file import Table
from .key_types import Names, Text
from .read_options import ReadOptions


class Hone(Table):
    """`[hone]`: when a pass after honing does not clear its rejection."""

    within_days: int | None = Field(
        default=None,
        ge=0,
        le=100_000,
        description="A pass clears nothing if it comes more than this many days after the "
        "rejection, since the serial number may have been used again.",
    )
    invalid: Text | None = Field(
        default=None,
        description="One DuckDB condition on a reinspection's mapped fields. A pass that meets it "
        "clears nothing.",
    )
    reason: Text | None = Field(
        default=None, description="Why such a pass is not valid, for the rejection's story."
    )

    @model_validator(mode="after")
    def _check_reason(self) -> Self:
        if self.invalid and not self.reason:
            raise ValueError('invalid needs a reason. Add one, such as reason = "Honed oversize".')
        return self


class TicketFields(Table):
    """`[rulings.fields]`: the log's own name for each column. The default is the key itself."""

    ticket: Names = Field(
        default=(),
        description="The column of ticket numbers. Of a ticket's revisions, the latest stands.",
    )
    part_number: Names = Field(default=(), description="The column of part numbers.")
    serial_number: Names = Field(default=(), description="The column of serial numbers.")
    feature_group: Names = Field(default=(), description="The column of feature groups.")
    feature_id: Names = Field(default=(), description="The column of the features' ids.")
    count: Names = Field(
        default=(), description="The column that says how many unnamed features a ticket decides."
    )
    decision: Names = Field(default=(), description="The column that holds the decision.")
    reason: Names = Field(default=(), description="The column that holds the reason.")
    decided_by: Names = Field(default=(), description="The column that says who decided.")
    decided_on: Names = Field(default=(), description="The column of the decisions' dates.")


class TicketLog(ReadOptions):
    """`[[rulings]]`: a plant's own log of tickets, in its own words."""

    path: Text | None = Field(default=None, description="The file that holds the log.")
    url_env: str | None = Field(
        default=None, description="The environment variable that holds the database's URL."
    )
    url_secret: str | None = Field(
        default=None, description="The Prefect Secret block that holds the database's URL."
    )
    table: Text | None = Field(default=None, description="The database table that holds the log.")
    query: Text | None = Field(default=None, description="The query that gives the log.")
    crack_like: Names = Field(
        default=(), description="The log's words for a rejection that was found to be a crack."
    )
    cleared: Names = Field(
        default=(), description="The log's words for a rejection that was found to be harmless."
    )
    fields: TicketFields = Field(
        default=TicketFields(), description="The log's own name for each column."
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if sum(key is not None for key in (self.path, self.url_env, self.url_secret)) != 1:
            raise ValueError(
                "give exactly one of path (for a file), url_env or url_secret (for a database)."
            )
        if sum(key is not None for key in (self.path, self.table, self.query)) != 1:
            raise ValueError("a database needs either table or query, and a file needs neither.")
        both = {*map(fold, self.crack_like), "crack_like"} & {*map(fold, self.cleared), "cleared"}
        if both:
            raise ValueError(f'"{min(both)}" cannot mean both crack_like and cleared. Keep one.')
        return self
