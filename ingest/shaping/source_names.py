"""What a study calls the columns of one source, and what each of them is for."""

from collections.abc import Iterable
from functools import cached_property

from ...schemas.fields import DATE_FIELDS, RESULT_FIELDS, UNIT_FIELDS, fold
from ...schemas.study.study_file import StudyFile
from ..files import Hints
from ..files.origin import name_keys
from .formulas import formulas_of


class SourceNames:
    """Sets of folded names. Raises `InputError` if a formula of the source cannot be read."""

    def __init__(self, study_file: StudyFile, index: int) -> None:
        self._study, self._source = study_file.study, study_file.study.sources[index]
        self.index, self.formulas = index, formulas_of(study_file, index)
        self.mapped = self.of(self._study.mapped_fields)
        self.ignored = set(map(fold, self._source.ignore))
        keys = [name for lookup in self._source.lookups for name in lookup.on]
        self.computed = set(map(fold, self._source.computed))
        # The columns that a step reads, by their folded names.
        self.consumed = {
            fold(name): name for name in (*keys, *(n for f in self.formulas for n in f.inputs))
        }

    def of(self, fields: Iterable[str]) -> set[str]:
        """The names of these fields, in any form version."""
        tables = [self._study.fields, *self._study.versions.values()]
        return {fold(name) for field in fields for t in tables for name in t.get(field, ())}

    def as_written(self, name: str) -> str:
        """A folded name as the study file spells it."""
        tables = [self._study.fields, *self._study.versions.values()]
        written = (each for table in tables for names in table.values() for each in names)
        return next((each for each in written if fold(each) == name), self.consumed.get(name, name))

    def behind(self, names: set[str]) -> set[str]:
        """These names, and those from which any of them is computed."""
        for formula in reversed(self.formulas):
            if not formula.is_limit and fold(formula.name) in names:
                names = names | set(map(fold, formula.inputs))
        return names

    @cached_property
    def dates(self) -> set[str]:
        return self.behind(self.of(DATE_FIELDS))

    @cached_property
    def known(self) -> set[str]:
        """Every name that the study accounts for, and so is no sign that a form has changed."""
        source = self._source
        layout = filter(None, (source.name_column, source.value_column, *source.fill_down))
        return {*self.mapped, *self.ignored, *self.consumed, *self.computed, *map(fold, layout)}

    @cached_property
    def hints(self) -> Hints:
        """What the reader needs to tell a form's labels, table and signatures apart."""
        limits = {fold(name) for f in self.formulas if f.is_limit for name in f.inputs}
        results = self.of(RESULT_FIELDS)
        findings = self.behind(
            limits | results | self.of(["rejected_features", "features_rejected"])
        )
        codes = self._study.values.get("result", {})
        spellings = {code: {code, *map(fold, codes.get(code, ()))} for code in ("pass", "report")}
        rejection_codes = frozenset({"reject", *map(fold, codes.get("reject", ()))})
        source = self._source
        could_be_form = source.layout != "long" and source.header and not source.lookups
        return Hints(
            is_form=source.layout == "form" or (False if could_be_form else None),
            ignored=name_keys(self.ignored - self.mapped - self.consumed.keys()),
            dates=name_keys(self.dates - (self.computed - self.consumed.keys())),
            identities=name_keys(self.behind(self.of(["form_id", *UNIT_FIELDS]))),
            features=name_keys(self.behind(self.of(["feature_id"]))),
            results=name_keys(results),
            findings=name_keys(findings - results),
            codes=rejection_codes.union(*spellings.values()),
            rejection_codes=rejection_codes,
            grid_columns=self._source.grid_columns,
        )
