"""The flow against a real Prefect server.

Oracle: the rows that each test inserts. In 6,000 inspections the 95% Clopper-Pearson bound is
0.079% with one crack-like rejection and 0.105% with two, either side of likelihood 3's 0.1%.
"""

import json
import re

import httpx
import pytest
from markdown_it import MarkdownIt
from prefect.variables import Variable

from ndescope.flows import descope_flow, run_study
from ndescope.flows.nightly import announce
from ndescope.flows.nightly.sent_marks import last_announced
from ndescope.history.kept_runs import kept_runs
from ndescope.schemas import InputError
from support.nightly import eventually, make_plant, reject
from support.postgres import PASSWORD

pytestmark = pytest.mark.usefixtures("no_charts_in_flow")

HOSTILE = "``` <img src=x onerror=alert(1)> [a](b) **c** {{ 7 * 7 }}"


@pytest.fixture
def study(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    return make_plant(postgres, tmp_path)


def events_of(server, out, count):
    """The last run's events by name, once so many have been stored."""
    seal = kept_runs(out)[-1].seal

    def stored():
        wanted = {"filter": {"event": {"prefix": ["ndescope."]}}}
        events = server.post("/events/filter", json=wanted).json()["events"]
        found = {e["event"]: e["payload"] for e in events if e["payload"].get("seal") == seal}
        return found if len(found) >= count else None

    return eventually(stored)


def artifact_of(server, out):
    artifacts = server.post("/artifacts/filter", json={}).json()
    (found,) = (each["data"] for each in artifacts if kept_runs(out)[-1].seal in str(each["data"]))
    return found


def edit(study, old, new):
    study.write_text(study.read_text("utf-8").replace(old, new), "utf-8")


def test_each_change_is_announced_once_and_none_is_lost(on_prefect, postgres, study, monkeypatch):
    out = study.parent / "out"
    assert descope_flow(study, out).risk.likelihood == 2
    assert events_of(on_prefect, out, 1)["ndescope.crack-like.new"]["new"] == 1

    # Neither a run by hand, a server that is down nor a move of the folder may swallow the news.
    reject(postgres, "id = 4001")
    run_study(study, out)

    def refuse(*_):
        raise httpx.ConnectError("down")

    with monkeypatch.context() as patch:
        patch.setattr(announce, "send_events", refuse)
        with pytest.raises(ConnectionError, match="run 3 is written"):
            descope_flow(study, out)
    out = out.rename(study.parent / "moved")
    descope_flow(study, out)
    events = events_of(on_prefect, out, 3)
    new, worse = events["ndescope.crack-like.new"], events["ndescope.likelihood.worse"]
    assert [(r["serial_number"], r["feature_id"]) for r in new["rejections"]] == [("S80", "H1")]
    assert (worse["from"], worse["to"], worse["crack_like"], worse["run"]) == (2, 3, 2, 4)
    assert events["ndescope.rows.changed"]["count"] == 1
    assert new["link"] == (out / "runs/000004/report.html").as_uri()

    # A folder that release 0.1 announced has its mark in a Prefect variable, under the old path.
    (out / "warehouse/.told.json").unlink()
    Variable.set("ndescope-out-0123abcd", {"run": 1, "seal": kept_runs(out)[0].seal})
    assert last_announced(out) == 1


def test_a_bad_night_is_published(on_prefect, postgres, study):
    out = study.parent / "out"
    reject(postgres, "id >= 5400 and id % 25 = 0")
    postgres.run("update holes set changed = '2062-01-01' where form = 'F3'")
    edit(study, "Holes", HOSTILE)
    edit(study, "[fields]", "stale_after_days = 7\n[fields]")
    with pytest.raises(RuntimeError, match="Failing as fail_on asks: unstable"):
        descope_flow(study, out, fail_on="unstable, dissimilar")

    assert json.loads((out / "result.json").read_bytes())["counts"]["crack_like"] == 25
    expected = {"ndescope.crack-like.new", "ndescope.process.unstable", "ndescope.source.stale"}
    events = events_of(on_prefect, out, 4)
    assert set(events) == {*expected, "ndescope.concern.new"}
    stale = events["ndescope.source.stale"]["message"]
    assert re.search("no inspection after 2024-04-29.*as late as 2062-01-01, do not count", stale)

    page = MarkdownIt().render(artifact_of(on_prefect, out))
    assert set(re.findall(r"<(\w+)", page)) == {"h1", "h2", "p", "pre", "code"}
    assert "25 crack-like rejections in 6,000 inspections" in page


def test_the_url_may_be_a_prefect_secret_and_shows_nowhere(on_prefect, postgres, study, cli):
    from prefect.blocks.system import Secret

    out = study.parent / "out"
    edit(study, 'url_env = "NDE_DB_URL"', 'url_secret = "plant-url"')
    status, printed = cli("run", study, "--out", out, "--prefect")
    assert status == 2
    assert "the Prefect secret plant-url is not set" in printed

    Secret(value=postgres.url).save("plant-url")
    status, printed = cli("run", study, "--out", out, "--prefect")
    assert status == 0

    def logs():
        text = on_prefect.post("/logs/filter", json={"sort": "TIMESTAMP_DESC"}).text
        return text if "holes in plant-url: read 6,000 of 6,000 rows" in text else None

    runs = on_prefect.post("/flow_runs/filter", json={}).text
    files = [path.read_bytes().decode("latin-1") for path in out.rglob("*") if path.is_file()]
    assert not any(PASSWORD[:6] in text for text in (printed, eventually(logs), runs, *files))


def test_an_unknown_concern_is_refused_before_any_work(on_prefect, tmp_path):
    with pytest.raises(InputError, match='"unstabel" is not a concern'):
        descope_flow(tmp_path / "study.toml", tmp_path / "out", fail_on=["unstabel"])
    assert not (tmp_path / "out").exists()
