"""Renders `history.html`, which charts the bound over time and lists each run with its seal."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import altair as alt
from markupsafe import Markup

from ..schemas.concern_codes import MEANINGS
from ..schemas.manifest import Headline
from ..schemas.wording import percent_up
from .page import render_page
from .svg_charts import inline_data, to_svg

_MAX_RUNS_DRAWN = 1_000
_TICKS = 5
# The steps between time labels, in seconds, and a format that tells such steps apart.
_TIME_STEPS = {86_400: "%Y-%m-%d", 60: "%Y-%m-%d %H:%M", 1: "%Y-%m-%d %H:%M:%S"}
# A placeholder for the newest seal, which hashes this page and so cannot be in the hashed text.
_OWN_SEAL = Markup("<!--seal-->")


def render_history(
    title: str, runs: Sequence[Headline], seals: Mapping[int, str | None], *, chart: bool = True
) -> bytes:
    """Render the page for these runs, oldest first. `with_seal` later adds the newest seal."""
    drawn = runs[-_MAX_RUNS_DRAWN:]
    return render_page(
        "history.html.j2",
        title=title,
        runs=runs,
        seals={run.number: seals.get(run.number) or _OWN_SEAL for run in runs},
        drawn=len(drawn),
        chart=to_svg(_bound_over_time(drawn), "history") if chart else None,
        meanings=MEANINGS,
    ).encode()


def with_seal(page: bytes, seal: str | None) -> bytes:
    """The page with the newest run's seal in its place."""
    return page.replace(_OWN_SEAL.encode(), str(seal).encode())


def as_sealed(page: bytes, seal: str | None) -> bytes:
    """Undo `with_seal`, for hashing. A page that still has the placeholder gets another hash."""
    return page.replace(_OWN_SEAL.encode(), b"").replace(str(seal).encode(), _OWN_SEAL.encode())


def _time_axis(times: Sequence[datetime]) -> alt.Axis:
    """A time axis with explicit ticks, since Vega's own can be so close that labels repeat."""
    first, last = int(min(times).timestamp()), int(max(times).timestamp())
    unit = next((each for each in _TIME_STEPS if last - first >= 2 * each), 1)
    start = -(-first // unit) * unit
    step = unit * max(1, -(-(last - start) // (unit * (_TICKS - 1))))
    ticks = [datetime.fromtimestamp(at, UTC).isoformat() for at in range(start, last + 1, step)]
    return alt.Axis(format=_TIME_STEPS[unit], values=ticks)


def _bound_over_time(runs: Sequence[Headline]) -> alt.TopLevelMixin:
    rows = (
        run.leading.model_dump(include={"inspections", "crack_like", "upper_bound"})
        | {"number": run.number, "finished_at": run.finished_at.isoformat(timespec="seconds")}
        | {"bound": percent_up(run.leading.upper_bound)}
        for run in runs
    )
    highest = max(run.leading.upper_bound for run in runs)
    base = alt.Chart(inline_data(rows)).encode(
        x=alt.X(
            "finished_at:T",
            title="Date of the run (UTC)",
            scale=alt.Scale(type="utc", padding=20),
            axis=_time_axis([run.finished_at for run in runs]),
        ),
        y=alt.Y(
            "upper_bound:Q",
            title="Upper bound per feature",
            axis=alt.Axis(format=".3~p", tickCount=5, minExtent=80),
            scale=alt.Scale(domain=[0, min(1.2 * highest, 1)]),
        ),
    )
    points = base.mark_point(filled=True, size=50, opacity=1).encode(
        tooltip=[
            alt.Tooltip("number:Q", title="Run"),
            alt.Tooltip("finished_at:T", title="Date", format="%Y-%m-%d %H:%M"),
            alt.Tooltip("bound:N", title="Upper bound"),
            alt.Tooltip("crack_like:Q", title="Crack-like", format=","),
            alt.Tooltip("inspections:Q", title="Inspections", format=","),
        ]
    )
    return alt.layer(base.mark_line(interpolate="step-after"), points)
