"""The account of a source's files and cells: what became of each. It is kept in the manifest."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

# What a filled cell or a comment is taken for. A label of a form is a heading, a title is a note,
# and a value is any cell of a record, whether or not a field maps its column.
Role = Literal["heading", "value", "note", "total", "unread"]

# What became of a file, or of a sheet, archive member, web table or JSON list in it.
Status = Literal[
    "read",  # Its records, or its rows as a lookup, were read.
    "other_table",  # The study reads it elsewhere: as another source, a lookup or a ticket log.
    "skipped",  # The study's `skip` or `sheet` leaves it out.
    "notes",  # It is blank, or holds only titles and notes that cannot be a rejection.
    "unread",
]


class MemberAccount(BaseModel):
    """One file, or one `member` of it.

    `cells` counts its filled cells by role; for a plain table, values are rows times columns.
    `ranges` says where they are as a spreadsheet would, such as "A1:D1 F3".
    """

    model_config = ConfigDict(frozen=True)

    member: str = ""
    status: Status = "read"
    cells: dict[Role, int] = Field(default_factory=dict)
    ranges: dict[Role, str] = Field(default_factory=dict)
