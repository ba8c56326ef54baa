"""Messages to e-mail, Teams, Slack and a webhook. Every host is a mock behind the test's proxy.

Oracle: the texts that each test sends, and the answers that it has the mock give.
"""

import json
import logging
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace

import pytest
from apprise import Apprise

from ndescope.flows.nightly import notifications
from ndescope.flows.nightly.addresses import parse_address
from ndescope.flows.nightly.notifications import Message, deliver
from support.mail import MAIL_PASSWORD
from support.proxy import TEAMS_HOST

SLACK = "https://hooks.slack.com/services/T1/B2/S3CRET"
TEAMS = (
    f"https://{TEAMS_HOST}:443/workflows/ab12/triggers/manual/paths/invoke"
    "?api-version=2016-06-01&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=S3CRET"
)
CHAT = "https://chat.invalid/hooks/S3CRET"
HOSTILE = "<!channel> <at>boss</at> [a](b)"
NIGHT = Message("Holes: 3 alerts", ["One.\n- Ä", f"Two. {HOSTILE}", "Three."], "Holes: ", "\nLink")


@pytest.fixture(autouse=True)
def waits(proxy, monkeypatch, caplog):
    """The seconds slept. No log of any level may hold a secret."""
    slept = []
    monkeypatch.setattr(notifications, "time", SimpleNamespace(sleep=slept.append))
    caplog.set_level(logging.DEBUG)
    yield slept
    logged = "".join(record.getMessage() for record in caplog.get_records("call"))
    assert "S3CRET" not in logged and MAIL_PASSWORD not in logged


@pytest.mark.parametrize("written", [SLACK, SLACK.replace("slack", "slack-gov"), TEAMS])
def test_a_chat_gets_one_message_a_night_after_the_pause_that_it_asks_for(proxy, waits, written):
    proxy.answers += [(429, {"Retry-After": "7"}), (429, {})]
    deliver(parse_address(written), NIGHT)
    ((address, sent),) = proxy.taken
    (attachment,) = sent["attachments"]
    text = attachment["content"]["body"][-1]["text"] if written == TEAMS else attachment["text"]
    assert (address, waits) == (written.replace(":443", ""), [7, 30])
    assert all(word in text for word in ("One", "Ä", "Two", "Three", "Link", "boss"))
    assert not any(markup in json.dumps(sent) for markup in ("<", "](", "mention", "github"))


def test_a_webhook_gets_each_alert_alone_until_it_limits_the_rate(proxy, waits):
    in_a_minute = format_datetime(datetime.now(UTC) + timedelta(minutes=1), usegmt=True)
    proxy.answers += [(500, {}), (200, {}), (429, {"Retry-After": in_a_minute})]
    deliver(parse_address(CHAT), NIGHT)
    texts = ["Holes: One.\n- Ä\nLink", f"Holes: Two. {HOSTILE}\n\nThree.\nLink"]
    assert proxy.taken == [(CHAT, {"text": text}) for text in texts]
    assert waits[0] == 1 and 15 < waits[1] <= 60


@pytest.mark.parametrize("written", [SLACK, TEAMS, CHAT])
@pytest.mark.parametrize(
    ("answer", "tries"), [((302, {"Location": "/login"}), 4), ((429, {"Retry-After": "999"}), 1)]
)
def test_a_refusal_is_told_without_the_address(proxy, written, answer, tries):
    proxy.answers += [answer] * 4
    with pytest.raises(ConnectionError, match=rf"did not take the message \(status {answer[0]}\)"):
        deliver(parse_address(written), NIGHT)
    assert len(proxy.answers) == 4 - tries


def test_mail_is_one_letter_of_plain_text(mail):
    deliver(parse_address(mail.address), NIGHT)
    (letter,) = mail.letters
    lines = ["Holes: One.", "- Ä", "", f"Two. {HOSTILE}", "", "Three.", "Link"]
    assert (letter["Subject"], letter.get_content_type()) == ("Holes: 3 alerts", "text/plain")
    assert letter.get_content().splitlines() == lines
    mail.is_down = True
    with pytest.raises(ConnectionError, match="its mail server is out of reach"):
        deliver(parse_address(mail.address), NIGHT)


@pytest.mark.parametrize(
    "written",
    [
        "http://chat.invalid:8065/hooks/a@b/c:d%2Fe/",
        "https://chat.invalid/v1/spaces/A/messages?key=k-1&token=a%2Bb%3D&format=x&method=get",
    ],
)
def test_the_server_posts_to_a_webhook_just_as_a_run_does(proxy, written):
    address = parse_address(written)
    deliver(address, Message("", ["Text"]))
    assert Apprise(address.for_apprise).notify("Text", "Subject")
    assert proxy.taken == [(written, {"text": "Text"})] * 2


def test_a_long_night_fits_teams_and_loses_no_alert():
    texts = [f"Alert {n}. {'é' * 900}" + f"\n- {'ü' * 200}" * 21 for n in range(30)]
    joined = Message("", texts, end="Link").joined()
    assert len(json.dumps(joined)) < 28_000
    assert all(f"Alert {n}." in joined for n in range(30)) and joined.endswith("Link")


@pytest.mark.parametrize(
    "written", ["", "board@plant.invalid", "https://", "mailto://", "postgresql://a:S3CRET@b/c"]
)
def test_what_is_no_address(written):
    assert parse_address(written) is None
