"""A wheel and a git URL, each installed outside the checkout, run the demo."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("cli", "fixtures", "flows", "ingest", "reports", "risk", "schemas", "sql")
UV = shutil.which("uv")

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
    folder = tmp_path_factory.mktemp("repository")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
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
    if UV:
        run(UV, "build", "--wheel", "--out-dir", folder, repository)
    else:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, repository)
    (built,) = folder.glob("*.whl")
    return built


def test_wheel_holds_every_source_file_and_nothing_at_the_top_level(repository, wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = run("git", "ls-files", *FOLDERS, cwd=repository).splitlines()
    assert packed == {f"ndescope/{name}" for name in files}


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_copy_runs_the_demo(origin, repository, wheel, tmp_path):
    requirement = wheel if origin == "wheel" else f"ndescope @ git+{repository.as_uri()}"
    install = (
        [UV, "pip", "install", "--python", sys.executable]
        if UV
        else [sys.executable, "-m", "pip", "install"]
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
