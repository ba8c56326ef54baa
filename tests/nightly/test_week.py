"""A week of nights: a simulated plant in PostgreSQL, a real Prefect server, and a webhook.

Oracle: the rows that each night changes. With one, two and three crack-like rejections in 12,000
inspections or a few more, the 95% bound is 0.04% to 0.07%, so the likelihood level stays at 2.
"""

import json
import re
import shutil
from zoneinfo import ZoneInfo

import psutil
import pytest

from ndescope.flows.nightly import notifications
from ndescope.flows.nightly.retries import retry_after_a_crash
from ndescope.flows.nightly.serve import AlertFlags, connect_alerts
from support.nightly import eventually, night
from support.postgres import PASSWORD
from support.webhook import TOKEN

pytestmark = pytest.mark.usefixtures("no_charts_in_flow")

TITLE = 'Holes {{ 7 * 7 }} "A"'
STUDY = f"""\
[study]
title = '{TITLE}'
simulated = true
adjudications = "rulings.csv"

[hardware]
feature = "hole"

[[sources]]
url_env = "NDE_DB_URL"
query = '''
select forms.id as form, parts.number, parts.serial, forms.signed, answers.hole, answers.name,
    answers.value
from answers join forms on forms.id = answers.form join parts on parts.id = forms.part'''
cursor = "signed"
layout = "long"
name_column = "name"
value_column = "value"

[fields]
form_id = "form"
part_number = "number"
serial_number = "serial"
feature_id = "hole"
inspected_at = "signed"
result = ["Result"]
"""
RULINGS = "part_number,serial_number,feature_id,decision,reason,decided_by,decided_on\n"
SERVE = ["serve", "study.toml", "--cron", "30 3 * * *", "--timezone", "Asia/Tokyo"]
ALERTS = [
    *("--notify-env", "NDE_WEBHOOK", "--heartbeat-env", "NDE_WEBHOOK"),
    *("--report-url", "https://reports.invalid/holes/", "--retry-delay", "1h"),
]
VERIFY = "ndescope-verify/nightly-verify"


def inspect(postgres, first, last, name="Result"):
    """One form of 50 holes for each of these serials, a day apart."""
    serials = f"generate_series({first}, {last}) n"
    postgres.run(f"insert into parts select n, 'A', 'S' || n from {serials}")
    postgres.run(f"insert into forms select 'F' || n, n, date '2024-01-01' + n from {serials}")
    postgres.run(
        f"""insert into answers select gen_random_uuid(), 'F' || n, 'H' || hole, '{name}', 'pass'
        from {serials}, generate_series(1, 50) hole"""
    )


def answer(postgres, serial, hole, value):
    postgres.run(
        f"update answers set value = '{value}' where (form, hole) = ('F{serial}', '{hole}')"
    )


def expect(webhook, operator, *patterns):
    """Exactly one message for each pattern has come since the last night, and each has its link."""
    texts = webhook.news(len(patterns), explain=lambda: f"{webhook.texts}\n{operator.printed()}")
    matches = [[text for text in texts if re.search(p, text, re.DOTALL)] for p in patterns]
    assert sorted(text for found in matches for text in found) == sorted(texts), texts
    assert all(len(found) == 1 for found in matches), texts
    for text in texts:
        assert text.startswith(f"{TITLE}: ")
        assert re.search(r"https://reports.invalid/holes/(runs/\d{6}/)?report.html$", text)


def automations(server):
    return {each["name"]: each for each in server.post("/automations/filter").json()}


@pytest.fixture
def plant(postgres, tmp_path):
    postgres.run("create table parts (id int primary key, number text, serial text)")
    postgres.run("create table forms (id text primary key, part int references parts, signed date)")
    postgres.run(
        """create table answers (id uuid primary key, form text references forms on delete cascade,
        hole text, name text, value text)"""
    )
    inspect(postgres, 1, 240)
    answer(postgres, 60, "H7", "reject")
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    (tmp_path / "rulings.csv").write_text(RULINGS, "utf-8")
    return postgres


@pytest.mark.slow
def test_a_week_of_nights(plant, webhook, operator, prefect_log, cli, monkeypatch, caplog):
    folder, server = operator.folder, operator.server
    monkeypatch.setattr(notifications, "RETRY_WAITS_SECONDS", ())
    caplog.set_level("INFO")
    assert cli("run", folder / "study.toml", "--out", folder / "out", "--prefect")[0] == 0
    service = operator.start("ndescope", *SERVE, *ALERTS)
    eventually(lambda: "Serving." in operator.printed(), explain=operator.printed)
    assert "26h without a good run" in operator.printed()

    # Monday: the first run on the schedule. The webhook is new, so it is sent all there is.
    due = operator.let_night_fall().astimezone(ZoneInfo("Asia/Tokyo"))
    assert (due.hour, due.minute, operator.endings(1)) == (3, 30, ["COMPLETED"]), operator.printed()
    concerns = json.loads((folder / "out/result.json").read_bytes())["concerns"]
    expect(
        webhook,
        operator,
        r"1 crack-like rejection in the history so far.\n- Part A, serial S60, hole H7: no reinsp",
        *(rf"New concern \[{code}\]" for code in {concern["code"] for concern in concerns}),
    )

    # Tuesday: new forms, and no alert.
    inspect(plant, 241, 243)
    assert night() == "Completed"
    expect(webhook, operator)
    assert webhook.beats == 2

    # Wednesday: an old form is edited to a rejection, and the webhook is out of order.
    answer(plant, 130, "H2", "reject")
    webhook.status = 500
    assert night() == "Failed"
    # The server tries to tell of that, and then `ndescope serve` does, until the webhook is back.
    eventually(lambda: any("did not take the message (status 500)" in t for t in webhook.refused))
    webhook.status = 204
    expect(webhook, operator, r"a run failed.*\(status 500\).*tried again in 1h")
    assert webhook.beats == 2

    # Thursday: Wednesday's news comes. Two forms are deleted, one with a rejection.
    plant.run("delete from forms where id in ('F60', 'F61')")
    assert night(operator.retry()) == "Completed"
    expect(
        webhook,
        operator,
        r"recovered: this is its first good run after 1 failed run",
        r"1 record was changed in the sources since run 3",
        r"100 records were deleted from the sources since run 3",
        r"1 crack-like rejection not seen before.\n- Part A, serial S130, hole H2:",
        r"fell from 12,150 to 12,050.\n- Part A, serial S60: 50 holes no longer counted \(H1, H2, "
        r".*\n- Part A, serial S61: 50 holes",
        r"New concern \[vanished\].*\n- Part A, serial S60, hole H7:",
    )

    # Friday: the field is renamed, and the study file follows. An engineer clears a rejection.
    inspect(plant, 244, 244, name="Disposition")
    answer(plant, 244, "H9", "reject")
    (folder / "study.toml").write_text(
        STUDY.replace('"Result"', '"Result", "Disposition"'), "utf-8"
    )
    ruling = "A,S130,H2,cleared,Tool mark,Review Board,2024-09-01\n"
    (folder / "rulings.csv").write_text(RULINGS + ruling, "utf-8")
    assert night() == "Completed"
    expect(
        webhook,
        operator,
        r'1 new column name: "Disposition"',
        r"1 crack-like rejection not seen before.\n- Part A, serial S244, hole H9:",
        r"1 rejection left the crack-like count, which went from 2 to 2."
        r"\n- Part A, serial S130, hole H2: ruled cleared by Review Board",
    )

    # That evening a reload stops half way. Its retries fail alike, unannounced, and come to an end.
    plant.run("create table saved as select * from answers")
    plant.run("delete from answers where form like 'F1%'")
    assert [night(), night(operator.retry()), night(operator.retry())] == ["Failed"] * 3
    assert all(run["auto_scheduled"] for run in operator.flow_runs("SCHEDULED"))
    expect(webhook, operator, "report is held back.*gone from the sources.*accept_loss=true")
    plant.run("insert into answers select * from saved on conflict do nothing")

    # The weekly verification finds an altered file, and then finds it restored.
    kept = folder / "out/runs/000002/result.json"
    kept.write_bytes(kept.read_bytes() + b" ")
    assert night(deployment=VERIFY) == "Failed"
    expect(webhook, operator, "verification of the output folder failed.*000002.result.json")
    kept.write_bytes(kept.read_bytes()[:-1])
    assert night(deployment=VERIFY) == "Completed"
    expect(webhook, operator, "passes verification again")
    assert operator.flow_runs("SCHEDULED", ["nightly-verify"])

    with plant.engine.connect() as blocker:
        # Saturday: a lock hangs the run until its time limit.
        blocker.exec_driver_sql("begin; lock table answers")
        assert night(time_limit="1s") == "TimedOut"
        expect(webhook, operator, "a run failed.*stopped at its time limit of 1s")

        # Sunday: the machine dies during the run. The test does not wait out three heartbeats.
        heart = automations(server)["ndescope/nightly: a run lost its heartbeat"]
        assert heart["trigger"]["within"] == 540
        hasty = {key: heart[key] for key in ("name", "actions", "trigger")}
        hasty["trigger"]["within"] = 10
        server.put(f"/automations/{heart['id']}", json=hasty).raise_for_status()
        operator.let_night_fall()
        eventually(lambda: operator.printed().count("Reading the database") == 2)
        for process in (machine := psutil.Process(service.pid), *machine.children(recursive=True)):
            process.kill()
        expect(webhook, operator, "a run failed.\nIts heartbeat stopped")
        assert operator.endings(10).count("CRASHED") == 1
        blocker.exec_driver_sql("rollback")
    for _ in range(2):  # Saturday's run has a retry already.
        retry_after_a_crash(operator.flow_runs("CRASHED")[0]["deployment_id"], "nightly")
    assert len([run for run in operator.flow_runs("SCHEDULED") if not run["auto_scheduled"]]) == 2

    # Setting up again mends the automations, adds none, and leaves alone those that are right.
    before = automations(server)
    monkeypatch.chdir(folder)
    assert cli(*SERVE, *ALERTS, "--alerts-only", "--silence", "10s")[0] == 0
    after = automations(server)
    assert [each["id"] for each in after.values()] == [each["id"] for each in before.values()]
    assert sorted(name for name in after if after[name] != before[name]) == [
        "ndescope/nightly: a run lost its heartbeat",
        "ndescope/nightly: no good run",
    ]
    expect(webhook, operator, "this is a test", "no run has written a report for 10s")

    # The killed run has left no lock, and no alert is owed.
    assert night(operator.retry()) == "Completed"
    connect_alerts("nightly", AlertFlags(["NDE_WEBHOOK"], silence="none"), title="Renamed")
    assert "first good run after 5 failed runs" in webhook.news(1)[0]
    assert ["Renamed" in str(each["actions"]) for each in automations(server).values()] == [
        True
    ] * 2
    other = shutil.copy(folder / "study.toml", folder / "other.toml")
    assert "already runs another study" in cli("serve", other)[1]

    stored = [
        server.post(f"/{kind}/filter", json={}).text for kind in ("logs", "flow_runs", "events")
    ]
    files = [path.read_bytes().decode("latin-1") for path in folder.rglob("*") if path.is_file()]
    for text in (*stored, *files, prefect_log.read_text("utf-8"), caplog.text):
        assert PASSWORD[:6] not in text and TOKEN not in text
    assert "Traceback" not in operator.printed()
