"""The four queries of a load, written in the source's dialect around the user's table or query."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from .dialects import ROWS, Dialect
from .ranges import Scale, Span
from .select import Rows

_KEY, _HASH = "ndescope_range", "ndescope_hash"
# What the digit at each place of 2024-01-31 is worth in days, if every month had 31.
_DAYS_AT = {3: 3720, 4: 372, 6: 310, 7: 31, 9: 10, 10: 1}


@dataclass(frozen=True)
class Queries:
    """`rows` is the user's table or query. `types` gives each column's type, once it is known."""

    dialect: Dialect
    rows: Rows
    types: Mapping[str, str] = field(default_factory=dict)

    def header(self) -> str:
        """The columns, and no row."""
        every_column = exp.Column(this=exp.Star(), table=exp.to_identifier(ROWS))
        return self._sql(self._select(every_column).where("1 = 0"))

    def extremes(self, cursor: str) -> str:
        """The least and the greatest value of the cursor."""
        column = self._column(cursor)
        return self._sql(self._select(_words(f"MIN({column})"), _words(f"MAX({column})")))

    def survey(self, scale: Scale | None) -> str:
        """Each range's key, number of rows, and checksum."""
        unhashable = self.dialect.unhashable
        hashable = [name for name, kind in self.types.items() if not re.search(unhashable, kind)]
        row_hash = self.dialect.row_hash([self._column(name) for name in hashable])
        marked = self._select(
            exp.alias_(self._key(scale), _KEY), exp.alias_(_words(row_hash), _HASH)
        )
        totals = exp.select(_KEY, _words("COUNT(*)"), _words(self.dialect.total.format(_HASH)))
        return self._sql(totals.from_(marked.subquery("ndescope_marked")).group_by(_KEY))

    def fetch(self, scale: Scale | None = None, spans: Sequence[Span] | None = None) -> str:
        """The rows in `spans`, or all rows, each led by the key of its range."""
        key = self._key(scale)
        columns = (_words(self._column(name)) for name in self.types)
        select = self._select(exp.alias_(key, _KEY), *columns)
        if spans is not None:
            tests = (key.is_(exp.null()) if span is None else key.between(*span) for span in spans)
            select = select.where(exp.or_(*tests))
        return self._sql(select)

    def _key(self, scale: Scale | None) -> exp.Expr:
        if scale is None:
            return exp.cast(exp.null(), "int")
        if scale.is_text:
            return exp.paren(_words(self._day_of_text(self._column(scale.cursor))))
        form = self.dialect.day if scale.width is None else self.dialect.step
        return exp.paren(_words(form.format(self._column(scale.cursor), width=scale.width)))

    def _day_of_text(self, column: str) -> str:
        # Not a CAST, which one badly written date would stop.
        character = self.dialect.character
        return " + ".join(
            f"{character.format(column, at=at)} * {days}" for at, days in _DAYS_AT.items()
        )

    def _column(self, name: str) -> str:
        column = exp.column(exp.to_identifier(name, quoted=True), ROWS).sql(self.dialect.name)
        return self.dialect.converted(column, self.types.get(name, ""))

    def _select(self, *columns: exp.Expr) -> exp.Select:
        return exp.select(*columns).from_(self.rows.source.copy())

    def _sql(self, select: exp.Select) -> str:
        return f"{self.rows.before}{select.sql(self.dialect.name)}{self.rows.after}"


def _words(sql: str) -> exp.Expr:
    """SQL that is in the right dialect already."""
    return exp.Var(this=sql)
