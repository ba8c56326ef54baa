"""Oracle: the counts that docs/recipes.md states, which can be read off its pictures."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.saving import delimited, xlsx
from support.studies import check_study

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text("utf-8")
RECIPES = {part.partition("\n")[0]: part for part in PAGE.split("\n## ") if "```toml" in part}
PICTURE = re.compile(r"^(Table )?`([^`]+)`(?:, sheet `(\w+)`)?\n\n((?:\|.*\n)+)", re.MULTILINE)
TEXT = re.compile(r"^`([^`]+)`\n\n```(?:json|xml|text)\n(.*?)```", re.MULTILINE | re.DOTALL)


def rows_of(picture):
    header, _, *rows = ([c.strip() for c in row[1:-1].split("|")] for row in picture.splitlines())
    return rows if header[:2] == ["A", "B"] else [header, *rows]


def save_pictures(recipe, folder):
    files = {}
    with closing(sqlite3.connect(folder / "mes.db")) as database, database:
        for is_table, name, sheet, picture in PICTURE.findall(recipe):
            header, *rows = rows_of(picture)
            if is_table:
                database.execute(f"create table {name} ({', '.join(header)})")
                values = [[cell or None for cell in row] for row in rows]
                database.executemany(
                    f"insert into {name} values ({','.join('?' * len(header))})", values
                )
            else:
                files.setdefault(name, {})[sheet or "Sheet1"] = [header, *rows]
    for name, sheets in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        is_workbook = name.endswith(".xlsx")
        (folder / name).write_bytes(xlsx(sheets) if is_workbook else delimited(sheets["Sheet1"]))
    for name, text in TEXT.findall(recipe):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


@pytest.mark.parametrize("title", RECIPES)
def test_each_recipe_gives_the_counts_that_it_states(tmp_path, monkeypatch, title):
    recipe = RECIPES[title]
    save_pictures(recipe, tmp_path)
    monkeypatch.setenv("NDE_DB_URL", f"sqlite:///{tmp_path / 'mes.db'}")
    study = re.search(r"```toml\n(.*?)```", recipe, re.DOTALL)[1]
    (tmp_path / "study.toml").write_text(f'[study]\ntitle = "Recipe"\n{study}', "utf-8")
    tally = check_study(tmp_path / "study.toml")
    counts = tally.counts
    assert [str(each) for each in tally.findings if each.severity == "concern"] == []
    stated = re.search(r"This gives n = (\d+) and x = (\d+)\.", recipe).groups()
    assert (counts.inspections, counts.crack_like) == tuple(map(int, stated))
