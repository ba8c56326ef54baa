"""A wheel and a git URL, each installed outside the checkout, run the demo."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest

import ndescope

ROOT = Path(__file__).parents[1]
FOLDERS = ("cli", "fixtures", "flows", "history", "ingest", "reports", "risk", "schemas", "sql")
PACKAGE_FILES = ("__init__.py", "py.typed")
PROJECT_FILES = ("pyproject.toml", "README.md", "LICENSE", ".gitignore", "Makefile")
# An environment that uv made has no pip. `uv run` says in UV where uv itself is.
HAS_PIP = importlib.util.find_spec("pip") is not None
UV = os.environ.get("UV") or "uv"

pytestmark = pytest.mark.packaging


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The source as it stands, committed to a repository of its own."""
    if shutil.which("git") is None:
        pytest.skip("needs git")
    folder = tmp_path_factory.mktemp("ndescope-main")
    for name in (*FOLDERS, "benchmarks", "docs", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in (*PACKAGE_FILES, *PROJECT_FILES):
        shutil.copy(ROOT / name, folder)
    identity = (
        "-c",
        "user.name=Test",
        "-c",
        "user.email=test@example.com",
        "-c",
        "commit.gpgsign=false",
    )
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Source"]):
        run("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    if HAS_PIP:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, repository)
    else:
        run(UV, "build", "--wheel", "--out-dir", folder, repository)
    (built,) = folder.glob("*.whl")
    return built


def test_every_sub_package_is_listed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    tops = [marker.parent for marker in ROOT.glob("*/__init__.py")]
    folders = {path.parent.relative_to(ROOT) for top in tops for path in top.rglob("*.py")}
    found = {".".join(("ndescope", *folder.parts)) for folder in folders}
    assert set(settings["packages"]) == {"ndescope", *found}


@pytest.mark.slow
def test_command_and_wheel_give_the_packages_version(wheel, cli):
    assert cli("--version") == (0, f"{ndescope.__version__}\n")
    assert wheel.name.startswith(f"ndescope-{ndescope.__version__}-")


def test_wheel_holds_every_source_file_and_nothing_else(repository, wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = run("git", "ls-files", *FOLDERS, *PACKAGE_FILES, cwd=repository).splitlines()
    assert packed == {f"ndescope/{name}" for name in files}


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_copy_runs_the_demo(origin, repository, wheel, tmp_path):
    # pip 23.2 refuses the form `ndescope @ URL` for a URL that has no host.
    requirement = wheel if origin == "wheel" else f"git+{repository.as_uri()}"
    install = (
        [sys.executable, "-m", "pip", "install"]
        if HAS_PIP
        else [UV, "pip", "install", "--python", sys.executable]
    )
    run(*install, "--no-deps", "--target", tmp_path / "site", requirement, cwd=tmp_path)
    # -S skips the editable install of the checkout, and leaves only the dependencies beside it.
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    python = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": paths}}
    run(sys.executable, "-S", "-m", "ndescope.cli", "demo", "--out", "demo", **python)
    where = run(sys.executable, "-S", "-c", "import ndescope.cli as c; print(c.__file__)", **python)
    counts = json.loads((tmp_path / "demo/result.json").read_bytes())["counts"]
    assert where.startswith(str(tmp_path))
    assert (counts["inspections"], counts["crack_like"]) == (33_630, 6)
