"""Renders a report: one HTML file in the common design, with everything inline."""

import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from ..schemas import wording


def render_page(template: str, **context: Any) -> str:
    """Fill a template that extends `base.html.j2`. All text is escaped unless it is `Markup`."""
    return _environment().get_template(template).render(**context)


def render_macro(template: str, macro: str, **arguments: Any) -> str:
    """One macro of a template, as HTML."""
    return str(getattr(_environment().get_template(template).module, macro)(**arguments))


@cache
def compile_templates(folder: str) -> None:
    """Compile a page's templates ahead of `render_page`, while there is time to spare."""
    for name in _environment().list_templates(filter_func=lambda name: name.startswith(folder)):
        _environment().get_template(name)


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Caches compiled templates in `__pycache__`, as Python does modules, if it is writable."""

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError, EOFError, ValueError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(exist_ok=True)
            super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    here = Path(__file__)
    # Jinja notices a changed template, but not a change to itself or to the settings below.
    settings = f"{jinja2.__version__}-{zlib.crc32(here.read_bytes()):x}"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(here.parent / "templates"),
        bytecode_cache=_CompiledTemplates(str(here.parent / "__pycache__"), f"%s.{settings}.jinja"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({name: getattr(wording, name) for name in wording.__all__})
    environment.globals["ndescope_version"] = version("ndescope")
    parts = vars(environment.get_template("parts.html.j2").module)
    environment.globals.update({name: macro for name, macro in parts.items() if name[0] != "_"})
    return environment
