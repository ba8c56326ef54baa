"""Starts the chart renderer early. Its first chart takes most of a second, on one core."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import vl_convert

_SMALL_CHART = {
    "data": {"values": [{"x": 1}]},
    "mark": "bar",
    "encoding": {"x": {"field": "x", "type": "quantitative"}},
}


@contextmanager
def warming_up_charts() -> Iterator[None]:
    """Draws a small chart on another thread while the body runs."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(vl_convert.vegalite_to_svg, _SMALL_CHART, allowed_base_urls=[])
        yield
