"""`ndescope run` on PostgreSQL. Oracles: the rows that each test inserts, and a full run."""

import json

import polars as pl
import pytest

from ndescope.ingest.databases import ranges
from support.nightly import make_plant, reject


@pytest.fixture
def study(postgres, tmp_path, monkeypatch, no_charts):
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    monkeypatch.setattr(ranges, "PART_ROWS", 2000)
    return make_plant(postgres, tmp_path)


def result(out):
    return json.loads((out / "result.json").read_bytes())


def ledger(out):
    return pl.read_parquet(out / "ledger.parquet").sort("line")


@pytest.mark.slow
def test_a_night_after_an_outage_equals_a_rebuild(cli, postgres, study):
    out, rebuilt = study.parent / "out", study.parent / "rebuilt"
    assert cli("run", study, "--out", out)[0] == 0
    before = result(out)
    reject(postgres, "id = 4001")
    postgres.run("delete from holes where id = 1000")

    postgres.run(f"alter database {postgres.owner_url.database} connection limit 0")
    status, printed = cli("run", study, "--out", out)
    assert (status, result(out)) == (1, before)
    assert "could not be read in 4 tries" in printed

    postgres.run(f"alter database {postgres.owner_url.database} connection limit -1")
    assert "read 249 of 5,999 rows" in cli("run", study, "--out", out)[1]
    assert cli("run", study, "--out", rebuilt)[0] == 0
    assert ledger(out).equals(ledger(rebuilt))
    assert result(out)["audit"]["inputs"] == result(rebuilt)["audit"]["inputs"]
    assert (result(out)["risk"]["inspections"], result(out)["risk"]["crack_like"]) == (5999, 2)
    assert "vanished" in [concern["code"] for concern in result(out)["concerns"]]
    assert cli("verify", "--out", out)[0] == 0


def test_an_empty_table_is_an_error(cli, postgres, study):
    postgres.run("delete from holes")
    status, printed = cli("run", study, "--out", study.parent / "out")
    assert status == 2
    assert "has no rows" in printed
