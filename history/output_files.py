"""Writes files to the output folder atomically, so that no reader sees a partly written file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..ingest.safe_writes import DiskFullError, naming_a_full_disk, rename_with_retries
from ..schemas.findings import InputError, Place


def make_folder(out: Path) -> None:
    """Create the output folder, or raise an error that says why it cannot be created."""
    try:
        with naming_a_full_disk(out):
            out.mkdir(parents=True, exist_ok=True)
    except DiskFullError:
        raise
    except OSError as error:
        raise InputError.of("history.bad_folder", Place(str(out)), cause=error.strerror) from None


@contextmanager
def replacing(path: Path, *, tries: int | None = None) -> Iterator[Path]:
    """Yield a temporary path to write, and rename it to `path` if the block succeeds."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with naming_a_full_disk(path):
            yield draft
            rename_with_retries(draft, path, tries=tries)
    finally:
        draft.unlink(missing_ok=True)


def write_outputs(out: Path, texts: Mapping[str, str]) -> None:
    """Write every file in full, and only then replace the earlier ones, in the order given."""
    make_folder(out)
    with ExitStack() as drafts:
        for name, text in reversed([*texts.items()]):
            drafts.enter_context(replacing(out / name)).write_text(text, "utf-8", newline="")
