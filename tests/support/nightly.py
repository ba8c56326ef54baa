"""A small simulated plant in PostgreSQL, with its study file."""

import time

STUDY = """\
[study]
title = "Holes"
simulated = true

[[sources]]
url_env = "NDE_DB_URL"
table = "holes"
cursor = "changed"
ignore = ["id"]
[fields]
form_id = "form"
serial_number = "serial"
feature_id = "hole"
result = "result"
inspected_at = "changed"
"""


def make_plant(postgres, folder):
    """6,000 inspections, 50 a day, of which one is a rejection. Gives the study file."""
    postgres.run(
        """create table holes as
        select id, 'F' || id / 50 as form, 'S' || id / 50 as serial, 'H' || id % 50 as hole,
            'pass' as result, timestamp '2024-01-01' + id / 50 * interval '1 day' as changed
        from generate_series(0, 5999) id"""
    )
    reject(postgres, "id = 1000")
    (folder / "study.toml").write_text(STUDY, "utf-8")
    return folder / "study.toml"


def reject(postgres, where):
    postgres.run(f"update holes set result = 'reject' where {where}")


def eventually(find, *, explain=lambda: ""):
    """What `find` gives, once it gives anything. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 180
    while not (found := find()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.25)
    return found
