"""Small studies, written from rows given in a test."""

import csv
from dataclasses import astuple

from ndescope.flows.commands.check import preview

# Columns bear their fields' names, so a test shows only the mapping that it is about.
DEFAULTS = {"inspected_at": "2022-01-10", "part_number": "A", "serial_number": "1"}


def form(form_id, inspected=10, **fields):
    """An initial inspection, one row for the form."""
    return {
        "form_id": form_id,
        **DEFAULTS,
        "stage": "initial",
        "status": "complete",
        "features_inspected": inspected,
        "rejected_features": "",
        **fields,
    }


def hone(form_id, covered, **fields):
    """A post-hone form, two days after the usual initial one."""
    count = len(covered.split(",")) if covered else 1
    defaults = {"inspected": count, "inspected_at": "2022-01-12", "inspected_features": covered}
    return form(form_id, **{**defaults, "stage": "post_hone", **fields})


def hole(form_id, feature_id, result="pass", **fields):
    """One row for one feature."""
    row = {"form_id": form_id, **DEFAULTS, "stage": "initial", "status": "complete"}
    return {**row, "feature_id": feature_id, "result": result, **fields}


def ruling(feature_id, decision, **fields):
    unit = {"part_number": "A", "serial_number": "1", "feature_id": feature_id}
    return {**unit, "decision": decision, "reason": "Sectioned", "decided_by": "MRB", **fields}


def columns_of(rows):
    return list(dict.fromkeys(name for row in rows for name in row))


def write_csv(path, rows, columns=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns or columns_of(rows))
        writer.writeheader()
        writer.writerows(rows)


def write_study(folder, rows, *, settings="", source="", fields=None, tables="", rulings=None):
    """`rows` is one file's rows, or a dict of them by file name. Gives the study file's path."""
    files = rows if isinstance(rows, dict) else {"et.csv": rows}
    columns = columns_of(row for content in files.values() for row in content)
    for name, content in files.items():
        write_csv(folder / "exports" / name, content, None if fields else columns)
    if rulings:
        write_csv(folder / "rulings.csv", rulings)
        settings += '\nadjudications = "rulings.csv"'
    mapping = fields or "\n".join(f'{name} = ["{name}"]' for name in columns)
    study = folder / "study.toml"
    study.write_text(
        f'[study]\ntitle = "Test"\n{settings}\n[[sources]]\npath = "exports/*"\n{source}\n'
        f"[fields]\n{mapping}\n{tables}\n",
        encoding="utf-8",
    )
    return study


def exclusion(where, name="left_out"):
    return f'[[exclude]]\nname = "{name}"\nreason = "Not requested"\nwhere = """{where} """\n'


def check_study(study, out=None):
    return preview(study, out)[0].tally


def tally_of(folder, rows, **study):
    return check_study(write_study(folder, rows, **study))


def counts_of(tally):
    """n, initial rejections, rejected after hone, cleared, unresolved, x."""
    return astuple(tally.counts)


def fates_of(tally):
    return {total.rule: total.records for total in tally.fates if total.records}


def warnings_of(tally):
    return tuple(map(str, tally.findings))
