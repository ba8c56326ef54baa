"""Holds the guesses against the rows, and finds each way in which they could lower the risk."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.wording import quote
from ..shaping.doubts import OVERSIZE
from .made_columns import sql_name
from .match import Matches, field_coded
from .piles import Pile
from .roles import Records
from .survey import TABLE, NameSeen
from .vocabulary import (
    FLAW_KIND,
    REINSPECTION,
    WITHDRAWN,
    code_spelled,
    field_of,
    suggests_flaws,
    words,
)

_RECORD = ("stage", *UNIT_FIELDS, "feature_id")
_FINDINGS = ("result", "features_inspected", "features_rejected", "rejected_features")
_MOST_STEPS = 4
_PASS_THROUGH = re.compile(r"pass ?thr(?:u|ough)(?: holes?)?")
_NOTHING = r"(?i)^(?:0|none|nil|no|n)$"


@dataclass
class Doubts:
    """The run stops until each of `to_settle` is. `to_consider` can only have raised the risk."""

    to_settle: list[str] = field(default_factory=list)
    to_consider: list[str] = field(default_factory=list)
    several_parts_per_form: bool = False
    why_no_form_id: str | None = None


def weigh(records: Sequence[Records], matches: Matches) -> Doubts:
    """Takes back the guess for `form_id` if the rows do not bear it out."""
    doubts = Doubts()
    samples = [each.pile for each in records if not each.pile.shape.long_columns]
    if samples:
        rows = pl.concat([_as_fields(pile, matches) for pile in samples], how="diagonal")
        if "form_id" in matches.fields:
            _weigh_form_id(rows, matches, doubts)
        doubts.to_consider += _steps_that_repeat_a_feature(rows, matches)
        merging = [*_features_that_would_merge(rows, matches)]
        if not (merging or doubts.to_consider):
            merging += _parts_that_would_merge(rows, matches)
        doubts.to_settle += merging
    for seen in matches.unmatched:
        doubts.to_settle += _unmapped_findings(seen, matches)
    doubts.to_settle += _oversize_hones(matches)
    hints = [] if doubts.to_consider else list(_signs_of_reinspection(records, matches))
    # The draft lists the types of feature beside its exclusion, if it has found their column.
    doubts.to_settle += _pass_through_holes(matches.unmatched)
    doubts.to_consider += _pass_through_holes(matches.names_of("feature_type"))
    # With serial numbers, a reinspection that is taken for a first one is set aside as a duplicate.
    (doubts.to_consider if "serial_number" in matches.fields else doubts.to_settle).extend(hints)
    return doubts


def _as_fields(pile: Pile, matches: Matches) -> pl.DataFrame:
    """The fields under their own names, and each other column under its name after a space."""
    sample = pile.sample
    columns = {fold(column.name): column for column in sample}
    wanted = dict.fromkeys(
        ["form_id", "updated_at", "status", "inspected_at", *_RECORD, *_FINDINGS]
    )
    fields = {
        name: pl.coalesce(
            *(columns[key] for s in matches.names_of(name) if (key := fold(s.name)) in columns),
            pl.lit(None, pl.String),
        )
        for name in wanted
    }
    if pile.is_form and not any(fold(s.name) in columns for s in matches.names_of("form_id")):
        fields["form_id"] = pl.col("table")
    others = {
        f" {s.name}": columns[key] for s in matches.unmatched if (key := fold(s.name)) in columns
    }
    return sample.select(table=pl.col(TABLE)).with_columns(**fields, **others)


def _weigh_form_id(rows: pl.DataFrame, matches: Matches, doubts: Doubts) -> None:
    name = quote(matches.fields["form_id"][0].name)
    if rows["form_id"].null_count() > rows.height / 100:
        doubts.why_no_form_id = f"{name} is often blank"
        matches.unmatch("form_id")
        return
    # With no feature id, equal results may well be those of different features.
    are_bare = rows["result"].count() > 0 and rows["feature_id"].count() == 0
    keys = ["table", "form_id", *_RECORD, "updated_at", "status"]
    distinct = rows if are_bare else rows.unique()
    repeated = distinct.filter(pl.struct(keys).is_duplicated())
    units = rows.group_by("form_id").agg(units=pl.struct(UNIT_FIELDS).n_unique())["units"]
    doubts.several_parts_per_form = (units > 1).sum() > len(units) / 2
    if repeated.is_empty():
        return
    telling = _telling_columns(repeated, keys)
    example = quote(repeated["form_id"][0])
    if are_bare and telling and "feature_id" not in matches.fields:
        seen = next(seen for seen in matches.unmatched if seen.name == telling[0])
        matches.unmatched.remove(seen)
        matches.fields["feature_id"] = [seen]
    elif rows["serial_number"].count() and not are_bare:
        doubts.why_no_form_id = f"rows that differ have the same {name} and part, as in {example}"
        doubts.several_parts_per_form = False
        matches.unmatch("form_id")
    else:
        apart = f" They differ in {', '.join(map(quote, telling))}." if telling else ""
        doubts.to_settle.append(
            f"Several rows have the same {name}, such as {example}, and would be taken for edits "
            f"of one record.{apart} If they are separate inspections, remove form_id from "
            "[fields], or map the column that tells them apart. If they are edits, map updated_at."
        )


def _telling_columns(repeated: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    """The unmatched columns that would tell most of these rows apart, the likeliest first."""
    sets = repeated.n_unique(keys)
    found = {
        name[1:]: repeated.n_unique([*keys, name])
        for name in repeated.columns
        if name.startswith(" ") and not repeated[name].has_nulls()
    }
    enough = sets + 0.9 * (repeated.height - sets)
    return [name for name, count in found.items() if count >= enough]


def _features_that_would_merge(rows: pl.DataFrame, matches: Matches) -> Iterator[str]:
    """Rejections on the same feature of one part count once, which is wrong if there are two."""
    if "serial_number" not in matches.fields:
        return
    keys = ["table", *_RECORD, "inspected_at", "updated_at", "status"]
    repeated = rows.unique().drop_nulls("serial_number").filter(pl.struct(keys).is_duplicated())
    is_bare = "result" in matches.fields and "feature_id" not in matches.fields
    if is_bare and "features_inspected" not in matches.fields:
        repeated = rows.drop_nulls("serial_number").filter(pl.struct(keys).is_duplicated())
    telling = _telling_columns(repeated, keys) if repeated.height else []
    if telling or repeated.height > rows.height / 2:
        apart = f" They differ in {', '.join(map(quote, telling))}." if telling else ""
        yield (
            f"Several rows have the same part, feature and date, such as those of serial number "
            f"{quote(repeated['serial_number'][0])}, and would count as one.{apart} If they are "
            "different features, map the column that tells them apart as feature_id, "
            "feature_group or part_number. If one is a reinspection, map it as stage."
        )


def _parts_that_would_merge(rows: pl.DataFrame, matches: Matches) -> Iterator[str]:
    """A feature that is inspected again is a duplicate, unless it is really on another part."""
    named = rows.drop_nulls("serial_number").unique([*_RECORD, "inspected_at"])
    repeated = named.filter(pl.struct(_RECORD).is_duplicated())
    if repeated.is_empty():
        return
    results = repeated["result"].drop_nulls().unique()
    rejecting = repeated.filter(
        pl.col("result").is_in(
            [text for text in results if code_spelled("result", text) == "reject"]
        )
        | ~pl.coalesce("features_rejected", "rejected_features").str.contains(_NOTHING)
    ).filter(pl.struct(_RECORD).is_duplicated())
    kinds = [
        name
        for name in (_telling_columns(rejecting, _RECORD) if rejecting.height else [])
        if rows[f" {name}"].n_unique() <= rows.height / 2 and not rows[f" {name}"].has_nulls()
    ]
    if kinds or named.n_unique(_RECORD) < named.height / 2:
        apart = f" They differ in {', '.join(map(quote, kinds))}." if kinds else ""
        yield (
            f"The same serial number, such as {quote(repeated['serial_number'][0])}, is inspected "
            f"on several days, and each of its features would count once.{apart} If these are "
            "different parts, map the column that tells them apart as part_number, or take "
            "serial_number out of [fields]."
        )


def _steps_that_repeat_a_feature(rows: pl.DataFrame, matches: Matches) -> Iterator[str]:
    """An order system tells a reinspection only by the number of its operation."""
    keys = [*UNIT_FIELDS, "feature_id"]
    is_again = pl.col("inspected_at").n_unique().over(keys) > 1
    repeated = rows.drop_nulls("serial_number").filter(is_again)
    if "stage" in matches.fields:
        return
    for name in (name for name in rows.columns if name.startswith(" ")):
        counts = rows[name].drop_nulls().alias("value").value_counts(sort=True)
        if 1 < counts.height <= _MOST_STEPS:
            usual, rare = counts["value"][0], counts["value"][-1]
            if counts["count"][-1] == (repeated[name] == rare).sum():
                yield (
                    f"{quote(name[1:])} is {quote(rare)} only on features that were inspected "
                    f"twice. If that is the reinspection after honing, add stage = "
                    f"[{quote(name[1:])}] under [fields], and under [values.stage] add initial = "
                    f"[{quote(usual)}] and post_hone = [{quote(rare)}]. Until then, no hone clears."
                )
                return


def _unmapped_findings(seen: NameSeen, matches: Matches) -> Iterator[str]:
    name, ignore = quote(seen.name), "If not, add it to ignore under [[sources]]."
    texts = pl.Series(list(seen.values), dtype=pl.String)
    if texts.str.contains(_NOTHING).all():
        return
    mapped = [each.name for each in matches.names_of("features_rejected")]
    counts_one_kind = any(
        FLAW_KIND.fullmatch(words(each)) or each == "All flaws" for each in mapped
    )
    is_mostly_zero = seen.kind == "count" and seen.values["0"] >= seen.values.total() / 2
    is_a_kind = FLAW_KIND.fullmatch(words(seen.name)) is not None
    if suggests_flaws(seen.name) and not (is_a_kind and mapped and not counts_one_kind):
        yield f"{name} is not mapped, but may hold rejections. If so, map it. {ignore}"
    elif counts_one_kind and is_mostly_zero:
        yield f"{name} is not mapped, but may count another kind of flaw. If so, add it. {ignore}"
    elif field_of(seen.name) == "post_hone_result":
        return
    elif any(code_spelled("result", text) == "reject" for text in seen.values) and field_coded(
        seen
    ):
        yield (
            f"{name} is not mapped, but holds results that are rejections. If it is the result "
            f"after honing, map it as post_hone_result. If it is the first result, map it as "
            f"result. {ignore}"
        )
    elif WITHDRAWN.fullmatch(words(seen.name)) or (
        field_coded(seen) == "status"
        and any(code_spelled("status", text) == "abandoned" for text in seen.values)
    ):
        yield (
            f"{name} is not mapped, but may mark rows that were withdrawn, which must add no "
            f"inspections. If so, compute status from it, as docs/recipes.md shows. {ignore}"
        )


def _pass_through_holes(columns: Sequence[NameSeen]) -> Iterator[str]:
    """NASA's first count was too high for including them."""
    for seen in columns:
        for text in (text for text in seen.values if _PASS_THROUGH.fullmatch(words(text))):
            yield (
                f"{quote(seen.name)} holds {quote(text)}. If such features are not part of the "
                "descope request, they must not count: with the column mapped as feature_type, "
                "leave them out under [[exclude]]."
            )
            return


def _oversize_hones(matches: Matches) -> Iterator[str]:
    if not (matches.names_of("stage") or matches.names_of("post_hone_result")):
        return
    for seen in matches.unmatched:
        for text in (text for text in seen.values if re.search(OVERSIZE, text)):
            yield (
                f"{quote(seen.name)} holds {quote(text)}. A hone that went past the drawing's "
                "limit may have removed a real crack, so its pass must clear nothing. Add remarks "
                f"= [{quote(seen.name)}] under [fields], and complete invalid under [hone]."
            )
            return


def _signs_of_reinspection(records: Sequence[Records], matches: Matches) -> Iterator[str]:
    if "stage" in matches.fields or "post_hone_result" in matches.fields:
        return
    places = (place for each in records for place in each.pile.places)
    signs = [
        *((sql_name(s.name), text) for s in matches.unmatched for text in s.values),
        *(
            ("_sheet", p.member) if p.member else ("_file", p.name.rpartition("/")[2])
            for p in places
        ),
    ]
    for column, text in signs:
        if found := REINSPECTION.search(words(text)):
            like = "%hon%" if "hon" in found[0] else f"%re%{found[0][2:].strip()[:4]}%"
            yield (
                f"{column} holds {quote(text)}, but no column gives the stage, so every row is "
                "taken for a first inspection. If such rows are reinspections after honing, add "
                f"Step = '''case when {column} ilike '{like}' then 'post_hone' else 'initial' "
                "end''' under [sources.computed], and stage = [\"Step\"] under [fields]."
            )
            return
