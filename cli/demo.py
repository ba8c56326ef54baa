"""`ndescope demo`."""

import subprocess
import sys
from pathlib import Path

from ..schemas import InputError, Problem
from ..schemas.wording import quote
from .options import Out


def demo(name: str = "factory", /, *, out: Out = Path("out")) -> int:
    """Copy an example's inputs to a folder, for you to edit, and run it there.

    Example: `ndescope demo --out demo`

    Parameters
    ----------
    name
        factory (a simulated five-year inspection history), shop (paper forms, an order system and
        a ticket log), full (from records to flight risk), pod (probability of detection), tube,
        tank or coupon (crack growth), or welds (flaw sizes from two inspection methods).
    """
    from ..fixtures.examples import EXAMPLES
    from ..history.output_files import make_folder
    from .app import main

    if name not in EXAMPLES:
        choices = "\n".join(f"  {key}: {each.summary}" for key, each in EXAMPLES.items())
        raise InputError(Problem(f"{quote(name)} is not an example.", f"Choose from:\n{choices}"))
    for relative, content in EXAMPLES[name].inputs().items():
        path = out / relative
        make_folder(path.parent)
        if not path.exists():
            path.write_bytes(content)
        elif path.read_bytes() != content:
            print(f"Kept your {path}, which differs from the example's.", file=sys.stderr)
    for command in EXAMPLES[name].commands:
        arguments = [argument.replace("{out}", out.as_posix()) for argument in command]
        print("> ndescope", subprocess.list2cmdline(arguments), flush=True)
        if status := main(arguments):
            return status
    return 0
