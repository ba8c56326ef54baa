"""Starts the chart renderer in the background, since its first chart takes most of a second."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache

_SMALL_CHART = {
    "data": {"values": [{"x": 1}]},
    "mark": "bar",
    "encoding": {"x": {"field": "x", "type": "quantitative"}},
}


@cache
def start_warming_up() -> Future[str]:
    """Draw a small chart on another thread, once in the life of the process."""
    import vl_convert  # Only a command that draws should pay for it.

    pool = ThreadPoolExecutor(1)
    drawn = pool.submit(vl_convert.vegalite_to_svg, _SMALL_CHART, allowed_base_urls=[])
    pool.shutdown(wait=False)
    return drawn


@contextmanager
def warming_up_charts(*, needed: bool = True) -> Iterator[None]:
    """Start the renderer in the background while the body runs, if it will be `needed`."""
    drawn = [start_warming_up()] if needed else []
    try:
        yield
    finally:
        wait(drawn)
