"""Groups one source's column names by their role in the study: mapped, ignored, computed..."""

from collections.abc import Iterable
from functools import cached_property

from ...schemas.fields import DATE_FIELDS, LIST_FIELDS, RESULT_FIELDS, UNIT_FIELDS, fold
from ...schemas.study.sources import OVERRIDING_COLUMNS
from ...schemas.study.study_file import StudyFile
from ..expressions import source_expressions
from ..files import Hints, name_keys


class SourceNames:
    """Sets of column names, in lower case as `fold` gives them, one set for each role.

    Raises `InputError` if an expression of the source cannot be parsed.
    """

    def __init__(self, study_file: StudyFile, index: int) -> None:
        self.study_file, self.study = study_file, study_file.study
        self.source = self.study.sources[index]
        self.index, self.expressions = index, source_expressions(study_file, index)
        self._tables = self.study.field_tables.values()
        self.mapped = self.of(self.study.mapped_fields) | set(OVERRIDING_COLUMNS.values())
        self.ignored = set(map(fold, self.source.ignore))
        self.fill_down = set(map(fold, self.source.fill_down))
        self.computed = set(map(fold, self.source.computed))
        self.of_layout = list(filter(None, (self.source.name_column, self.source.value_column)))
        limits = (each for each in self.expressions if each.kind == "limit")
        self.readings = {fold(name) for limit in limits for name in limit.inputs}
        # The columns that a step reads, by their folded names.
        keys = (name for lookup in self.source.lookups for name in lookup.on)
        inputs = (name for expression in self.expressions for name in expression.inputs)
        self.consumed = {fold(name): name for name in (*keys, *inputs)}
        self.unread = self.ignored - self.mapped - self.consumed.keys()

    def of(self, fields: Iterable[str]) -> set[str]:
        """The names of these fields, in any form version."""
        return {fold(name) for field in fields for t in self._tables for name in t.get(field, ())}

    def as_written(self, name: str) -> str:
        """A folded name as the study file spells it."""
        written = (each for table in self._tables for names in table.values() for each in names)
        return next((each for each in written if fold(each) == name), self.consumed.get(name, name))

    def with_inputs(self, names: set[str]) -> set[str]:
        """These names, and those from which any of them is computed."""
        for expression in reversed(self.expressions):
            if expression.kind == "computed" and fold(expression.name) in names:
                names = names | set(map(fold, expression.inputs))
        return names

    @cached_property
    def dates(self) -> set[str]:
        return self.with_inputs(self.of(DATE_FIELDS))

    @cached_property
    def known(self) -> set[str]:
        """All the names that the study expects. Any other suggests that a form has changed."""
        of_steps = {*self.consumed, *self.computed, *self.fill_down, *map(fold, self.of_layout)}
        return self.mapped | self.ignored | of_steps

    @property
    def in_files(self) -> set[str]:
        """`known` without internal columns, which could be mistaken for Status and Stage."""
        return self.known - set(OVERRIDING_COLUMNS.values())

    @cached_property
    def hints(self) -> Hints:
        """What the reader needs to tell a form's labels, table and signatures apart."""
        results = self.of(RESULT_FIELDS)
        indications = self.with_inputs(
            self.readings | results | self.of(["rejected_features", "features_rejected"])
        )
        codes = {fold(word): code for word, code in self.study.known_codes("result").items()}
        source = self.source
        could_be_form = source.layout != "long" and source.header and not source.lookups
        return Hints(
            is_form=source.layout == "form" or (False if could_be_form else None),
            ignored=name_keys(self.unread),
            dates=name_keys(self.dates - (self.computed - self.consumed.keys())),
            identities=name_keys(self.with_inputs(self.of(["form_id", *UNIT_FIELDS]))),
            features=name_keys(self.with_inputs(self.of(["feature_id"]))),
            results=name_keys(results),
            indications=name_keys(indications - results),
            codes=frozenset(codes),
            rejection_codes=frozenset(word for word in codes if codes[word] == "reject"),
            grid_columns=source.grid_columns,
            blocks=tuple((block.under, block.stage) for block in source.blocks),
            fields=tuple(sorted(self._fields())),
            lists=name_keys(self.of(LIST_FIELDS)),
            fill_down=name_keys(self.fill_down),
            totals=source.totals,
            not_totals=source.not_totals,
            empty=frozenset(map(fold, source.empty)),
        )

    def _fields(self) -> set[tuple[str, str]]:
        names = {field: self.of([field]) for field in self.study.mapped_fields}
        names["result"] = names.get("result", set()) | self.readings
        return {(key, f) for f, its in names.items() for key in name_keys(self.with_inputs(its))}
