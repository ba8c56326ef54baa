"""Puts finished files in the output folder, so that a reader never meets half of one."""

import errno
import os
from collections.abc import Mapping
from pathlib import Path

from ..ingest.renaming import rename_patiently
from ..schemas import InputError, Problem


def make_folder(out: Path) -> None:
    """Create the output folder, or say why it cannot be."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise
        what = f"cannot be used as the output folder ({error.strerror})."
        raise InputError(Problem(what, "Give --out a folder you may write to.", str(out))) from None


def write_outputs(out: Path, texts: Mapping[str, str]) -> None:
    """Write every file in full before any of them replaces an earlier one."""
    make_folder(out)
    drafts = {out / f".{name}.{os.getpid()}.draft": name for name in texts}
    try:
        for draft, name in drafts.items():
            draft.write_text(texts[name], encoding="utf-8", newline="")
        for draft, name in drafts.items():
            rename_patiently(draft, out / name)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
