"""A deployment as release 0.2 stored it gains addresses, behind a proxy. The server is a real one.

Oracle: the rows that the test changes, and the answers that it has each mock give.
"""

import json

import pytest
from prefect import get_client
from prefect.blocks.webhook import Webhook
from prefect.events import AutomationCore, EventTrigger
from prefect.events.actions import CallWebhook

from ndescope.flows import descope_flow, run_study
from ndescope.flows.nightly import notifications
from ndescope.flows.nightly.automations import Relay
from ndescope.flows.nightly.job_settings import prefect_key
from ndescope.flows.nightly.serve import AlertFlags, connect_alerts
from ndescope.history.kept_runs import kept_runs
from support.mail import MAIL_PASSWORD
from support.nightly import eventually, make_plant, night, reject

pytestmark = pytest.mark.usefixtures("no_charts_in_flow")

CHAT = "https://chat.invalid/hooks/S3CRET"
SLACK = "https://hooks.slack.com/services/T1/B2/S3CRET"
KINDS = ("logs", "flow_runs", "events", "deployments", "automations", "artifacts", "variables")


def as_release_0_2_stored_it(study, out):
    run_study(study, out)
    (out / "warehouse/.told.json").write_text(
        json.dumps({"run": 1, "seal": kept_runs(out)[0].seal})
    )
    parameters = {"study": str(study), "out": str(out), "fail_on": [], "time_limit": "6h"}
    block = Webhook(url=CHAT).save(prefect_key("nightly", "nightly"))
    with get_client(sync_client=True) as client:
        flow_id = client.create_flow(descope_flow)
        client.create_deployment(flow_id, "nightly", parameters=parameters)
        post = CallWebhook(block_document_id=block, payload="{}")
        trigger = EventTrigger(expect={"never"})
        name = "ndescope/nightly: a run failed"
        client.create_automation(AutomationCore(name=name, trigger=trigger, actions=[post]))


def news(proxy, count=0):
    """The texts by host since the last call, once there are so many."""
    eventually(lambda: len(proxy.taken) >= count)
    texts = {}
    while proxy.taken:
        address, sent = proxy.taken.pop(0)
        texts.setdefault(address, []).append(sent.get("text") or sent["attachments"][0]["text"])
    return texts


@pytest.mark.slow
def test_an_old_deployment_gains_addresses_behind_a_proxy(
    operator, postgres, proxy, proxy_of_prefect, mail, prefect_log, cli, monkeypatch, caplog
):
    study, out = make_plant(postgres, operator.folder), operator.folder / "out"
    monkeypatch.setattr(notifications, "RETRY_WAITS_SECONDS", ())
    as_release_0_2_stored_it(study, out)

    # With no new set-up, its webhook is told only what is new. Nothing nets out.
    postgres.run("update holes set id = -id, form = 'G', serial = 'T' where id between 50 and 52")
    postgres.run("update holes set hole = 'X' || hole where form = 'G'")
    reject(postgres, "id = 4001")
    assert night() == "Completed"
    texts = news(proxy)[CHAT]
    starts = ("1 crack-like rejection not", "The likelihood level rose from 2 to 3")
    starts += ("1 record was changed", "3 records were deleted")
    assert all(text.startswith(f"Holes: {s}") for text, s in zip(texts, starts, strict=True)), texts
    assert all("3 records were added" in text for text in texts)

    # The test message goes through the server, which says which address it could not reach.
    monkeypatch.setenv("NDE_WEBHOOK", CHAT)
    monkeypatch.setenv("NDE_SLACK", SLACK)
    flags = [
        "--notify-env",
        "NDE_WEBHOOK,NDE_SLACK",
        "--notify-env",
        "NDE_MAIL",
        "--silence",
        "none",
    ]
    mail.is_down = True
    status, printed = cli("serve", study, "--alerts-only", *flags, "--retries", "1")
    assert status == 1 and "could not deliver the test message to the e-mail address" in printed
    tests = news(proxy_of_prefect, 2)
    assert [len(each) for each in tests.values()] == [1, 1] and tests[CHAT] == tests[SLACK]
    assert tests[CHAT][0].startswith("Holes: this is a test.") and not proxy.taken

    # A new address gets all there is. One that is down holds up no other, but fails the run. The
    # server's proxy refuses a message about that, and so it is sent from here.
    relay = Relay("nightly")
    proxy_of_prefect.answers += [(429, {}), (403, {})]
    assert night() == "Failed"
    ((address, (text,)),) = news(proxy).items()
    assert address == SLACK and "2 crack-like rejections in the history so far" in text
    eventually(lambda: relay.send_the_undelivered() or len(proxy.taken) == 2)
    for (text,) in news(proxy).values():
        assert text.startswith("Holes: a run failed.\nrun 3 is written, but the e-mail address")
        assert "It will be tried again in 15m.\nLast report: file:" in text

    # The retry delivers what is owed, and nothing twice.
    mail.is_down = False
    assert night(operator.retry()) == "Completed"
    told = [text for texts in news(proxy).values() for text in texts]
    assert [text[:29] for text in told] == ["Holes: The job has recovered:"] * 2
    letter = mail.letters[-1].get_content()
    assert "first good run after 1 failed run" in letter and "2 crack-like rejections" in letter

    # A changed address is a new one, and those that are taken off leave the server.
    monkeypatch.setenv("NDE_WEBHOOK", f"{CHAT}2")
    connect_alerts("nightly", AlertFlags(["NDE_WEBHOOK"], silence="none"), title="Holes")
    assert night() == "Completed"
    ((address, texts),) = news(proxy).items()
    assert address == f"{CHAT}2" and "2 crack-like rejections in the history so far" in texts[0]
    blocks = operator.server.post("/block_documents/filter", json={"include_secrets": True})
    assert blocks.text.count("S3CRET") == blocks.text.count("S3CRET2") == 2

    stored = [operator.server.post(f"/{kind}/filter", json={}).text for kind in KINDS]
    files = [path.read_bytes().decode("latin-1") for path in out.rglob("*") if path.is_file()]
    for text in (*stored, *files, printed, prefect_log.read_text("utf-8"), caplog.text):
        assert "S3CRET" not in text and MAIL_PASSWORD not in text
