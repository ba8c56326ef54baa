"""The parts of a report that depend on its run and on where it lies.

The page is drawn once, with empty slots. They are filled one way for the top of the output folder,
another for the run's own folder, and a third for an export, which refills those of the kept page.
"""

import re
from typing import Literal

from ...schemas.manifest import Headline
from ..page import render_macro, render_page
from .record_index import DOORS, RecordIndex

Place = Literal["top", "kept", "export"]

# A user's text cannot imitate these, since its angle brackets are escaped.
_SLOT = re.compile(r"<!--slot (\w+)-->.*?<!--end of slot-->", re.DOTALL)


def with_sections(page: str, run: Headline, index: RecordIndex | None, place: Place) -> str:
    """The page with its slots filled. Without an index, it says where the records are."""

    def filled(slot: re.Match[str]) -> str:
        context = {"run": run, "index": index, "place": place, "doors": DOORS}
        section = render_macro("descope/filing.html.j2", slot[1], **context)
        return f"<!--slot {slot[1]}-->{section}<!--end of slot-->"

    return _SLOT.sub(filled, page)


def without_sections(page: str) -> str:
    """All of a page that is the same in every place."""
    return _SLOT.sub("", page)


def has_slots(page: str) -> bool:
    """The reports of stored format 1 have none."""
    return _SLOT.search(page) is not None


def records_page(title: str, run: Headline, index: RecordIndex) -> str:
    """The search on a page of its own, to go beside an exported report that has no slots."""
    page = render_page("descope/records_page.html.j2", title=title, run=run)
    return with_sections(page, run, index, "export")
