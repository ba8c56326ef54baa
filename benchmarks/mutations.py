"""Makes small changes to .py and .sql files, one at a time, to see whether a test notices.

python benchmarks/mutations.py sql/rules/duplicate.sql ingest/shaping [--minutes 15] [--list]

harmless_mutants/ has a file for each folder. It names the folder's tests, and says why each change
that survives cannot alter a count, a stop or a warning. Any other survivor gives exit status 1.

The tests run once unchanged, to time them and to see which lines each runs. Each mutant is then
tried in a forked process, on the quick tests that cover it, until one fails. A mutant exists only
in that process's memory. Forking needs Linux or macOS.
"""

import argparse
import contextlib
import gc
import importlib
import importlib.machinery
import os
import pickle
import resource
import signal
import sys
import threading
import time
import tomllib
import warnings
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from pathlib import Path
from types import CodeType, FrameType, FunctionType

import pytest
from mutation_operators import Mutant, mutants_of, unchanged

import ndescope

ROOT = Path(ndescope.__file__).parent
HARMLESS = Path(__file__).parent / "harmless_mutants"
# A mutant may remove a limit on size, or the end of a loop.
MAX_BYTES, SPARE_SECONDS, MAX_WAIT = 3 * 2**30, 20, 900

# A line of a Python file, or line 0 of a SQL file that was read.
Line = tuple[str, int]


@dataclass
class Coverage:
    """The unchanged run: each passing test's processor seconds and lines, and all it imported."""

    seconds: dict[str, float] = field(default_factory=dict)
    lines: dict[str, set[Line]] = field(default_factory=dict)
    at_import: set[Line] = field(default_factory=set)
    failed: set[str] = field(default_factory=set)
    modules: list[str] = field(default_factory=list)

    def is_at_import(self, mutant: Mutant) -> bool:
        return not self.at_import.isdisjoint(lines_of(mutant))

    def tests_of(self, mutant: Mutant, slowest: float) -> list[str]:
        """The quick tests that cover a mutant, fastest first."""
        path, wanted = str(mutant.path), lines_of(mutant)
        tests = [test for test, lines in self.lines.items() if not lines.isdisjoint(wanted)]
        # A constant, or a file that is read once and kept, serves more tests than are seen to.
        if self.is_at_import(mutant) or (mutant.path.suffix == ".sql" and len(tests) == 1):
            users = [test for test, lines in self.lines.items() if path in dict(lines)]
            tests = users if len(users) > 1 else list(self.lines)
        quick = (t for t in tests if self.seconds[t] <= slowest and t not in self.failed)
        return sorted(quick, key=self.seconds.get)


def lines_of(mutant: Mutant) -> set[Line]:
    return {(str(mutant.path), line) for line in mutant.lines or [0]}


class Tracer:
    """A pytest plugin that fills in a `Coverage` of some files."""

    def __init__(self, paths: list[Path]) -> None:
        self.coverage, self.paths = Coverage(), set(map(str, paths))
        self.seen = self.coverage.at_import
        self.in_fixture: dict[str, set[Line]] = {}

    def trace(self, frame: FrameType, event: str, _: object) -> Callable | None:
        if frame.f_code.co_filename not in self.paths:
            return None
        self.seen.add((frame.f_code.co_filename, frame.f_lineno))
        return self.trace

    def audit(self, event: str, arguments: tuple) -> None:
        if event == "open" and str(arguments[0]) in self.paths:
            self.seen.add((str(arguments[0]), 0))

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef) -> Iterator[None]:
        """A fixture that tests share runs its lines for all of them."""
        if fixturedef.scope == "function":
            return (yield)
        outer, self.seen = self.seen, self.in_fixture.setdefault(fixturedef.argname, set())
        try:
            return (yield)
        finally:
            self.seen = outer

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Iterator[None]:
        self.seen, start = self.coverage.lines.setdefault(item.nodeid, set()), time.process_time()
        outcome = yield
        self.coverage.seconds[item.nodeid] = time.process_time() - start
        self.seen.update(*(self.in_fixture.get(name, ()) for name in item.fixturenames))
        return outcome

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.coverage.failed.add(report.nodeid)


def measure(paths: list[Path], tests: list[str]) -> Coverage:
    tracer = Tracer(paths)
    sys.addaudithook(tracer.audit)
    threading.settrace(tracer.trace)
    sys.settrace(tracer.trace)
    for path in (path for path in paths if path.suffix == ".py"):
        importlib.import_module(".".join(["ndescope", *path.relative_to(ROOT).parts])[:-3])
    run_pytest(tests, tracer)
    tracer.coverage.modules = [
        name
        for name, module in list(sys.modules.items())
        if not str(vars(module).get("__file__")).startswith(str(ROOT / "tests"))
    ]
    return tracer.coverage


class FirstFailure:
    """A pytest plugin that runs some tests in the order given, and notes the one that fails."""

    def __init__(self, tests: list[str]) -> None:
        self.order, self.test = {test: place for place, test in enumerate(tests)}, None

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        chosen = (item for item in items if item.nodeid in self.order)
        items[:] = sorted(chosen, key=lambda item: self.order[item.nodeid])

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.test = report.nodeid if report.failed else self.test


def first_failure(tests: list[str], seconds: float, mutate: Callable[[], None]) -> str | None:
    """The first test that fails after `mutate`, or None if all pass."""
    resource.setrlimit(resource.RLIMIT_CPU, (int(2 * seconds) + SPARE_SECONDS,) * 2)
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    signal.alarm(MAX_WAIT)
    mutate()
    plugin, files = FirstFailure(tests), dict.fromkeys(test.split("::")[0] for test in tests)
    status = run_pytest(["--exitfirst", *files], plugin)
    return plugin.test or "an import" if status else None


def run_pytest(arguments: list[str], plugin: object) -> int:
    quiet = ["--tb=no", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:unraisableexception"]
    return pytest.main([*quiet, *arguments], plugins=[plugin])


def apply(mutant: Mutant, functions: list[FunctionType] | None) -> None:
    """Give the file's `functions` their mutated code or, with None, import the project afresh."""
    path, source = str(mutant.path), mutant.source()
    if isinstance(source, str):
        read_text = Path.read_text
        Path.read_text = lambda file, *a, **k: (
            source if str(file) == path else read_text(file, *a, **k)
        )
    else:
        code, loader = compile(source, path, "exec"), importlib.machinery.SourceFileLoader
        get_code = loader.get_code
        loader.get_code = lambda self, name: code if self.path == path else get_code(self, name)
        by_place = {(each.co_qualname, each.co_firstlineno): each for each in nested(code)}
        for function in functions or ():
            old = function.__code__
            function.__code__ = by_place.get((old.co_qualname, old.co_firstlineno), old)
    if functions is None:
        for name in [name for name in sys.modules if name.partition(".")[0] == "ndescope"]:
            del sys.modules[name]


def nested(code: CodeType) -> Iterator[CodeType]:
    for inner in (each for each in code.co_consts if isinstance(each, CodeType)):
        yield inner
        yield from nested(inner)


def in_child(work: Callable[[], object], if_it_dies: object = None) -> object:
    """The result of `work` in a forked process. This one never starts the libraries' threads."""
    reading, writing = os.pipe()
    sys.stdout.flush()
    if (child := os.fork()) == 0:
        try:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(work(), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        answer = pipe.read()
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGALRM:
        raise TimeoutError("A forked process hung. An import may have started a thread pool.")
    return pickle.loads(answer) if answer else if_it_dies


def settings_for(path: Path) -> dict:
    """The nearest file of harmless_mutants/: ingest.shaping.toml, or else ingest.toml."""
    folders = (".".join(folder.parts) for folder in path.relative_to(ROOT).parents)
    files = (HARMLESS / f"{folder}.toml" for folder in folders)
    return next((tomllib.loads(file.read_text("utf-8")) for file in files if file.is_file()), {})


def is_harmless(mutant: Mutant, settings: dict) -> bool:
    return any(
        mutant.path.match(entry["file"]) and any(text in mutant.change for text in entry["changes"])
        for entry in settings.get("harmless", ())
    )


def processor_minutes() -> float:
    return sum(os.times()[:4]) / 60


def try_all(mutants: list[Mutant], tests: list[str], options: argparse.Namespace) -> Iterator[str]:
    """Each mutant's outcome."""
    coverage = in_child(partial(measure, sorted({mutant.path for mutant in mutants}), tests))
    if not coverage or not coverage.seconds:
        raise SystemExit(f"No test could be run. Try: pytest {' '.join(tests)}")
    for test in sorted(coverage.failed):
        print(f"{test} fails with no change made, and is left out.")
    for name in coverage.modules:
        with contextlib.suppress(Exception):  # Some modules are made by others, or by pytest.
            importlib.import_module(name)
    functions = [each for each in gc.get_objects() if type(each) is FunctionType]
    gc.freeze()
    killers: dict[Path, list[str]] = {}
    is_proved: set[bool] = set()
    for mutant in mutants:
        covering = coverage.tests_of(mutant, options.slowest)
        if not covering or processor_minutes() > options.minutes:
            yield "not run" if covering else "SURVIVED, as no quick test covers it"
            continue
        # The tests that killed this file's last few mutants are the likeliest to kill this one.
        recent = killers.setdefault(mutant.path, [])
        covering.sort(key=lambda test: (test not in recent[-1:], test not in recent[-5:]))
        totals = list(accumulate(map(coverage.seconds.get, covering)))
        tried = covering[: 1 + bisect(totals, options.patience)]
        own = [each for each in functions if each.__code__.co_filename == str(mutant.path)]
        is_at_import = coverage.is_at_import(mutant)
        patch = partial(apply, functions=None if is_at_import else own)
        if is_at_import not in is_proved:  # A fault of this tool must not pass for a kill.
            control = partial(patch, unchanged(mutant))
            if failure := in_child(
                partial(first_failure, tried[:3], totals[-1], control), "a crash"
            ):
                raise SystemExit(f"With no change made, a forked process failed at {failure}.")
            is_proved.add(is_at_import)
        trial = partial(first_failure, tried, totals[-1], partial(patch, mutant))
        if killer := in_child(trial, "a crash"):
            recent.append(killer)
        yield "killed" if killer else f"SURVIVED, in {len(tried)} of {len(covering)} tests"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("paths", nargs="+", type=Path, help="source files or folders")
    parser.add_argument("--tests", nargs="+", help="in place of those in harmless_mutants/")
    parser.add_argument("--slowest", type=float, default=2, help="seconds that a test may take")
    parser.add_argument("--patience", type=float, default=60, help="seconds for one mutant")
    parser.add_argument("--minutes", type=float, default=15, help="processor time for it all")
    parser.add_argument("--killed", type=Path, help="a log of kills, which a rerun then skips")
    parser.add_argument("--list", action="store_true", help="print the mutants, and run nothing")
    options = parser.parse_args()
    found = (file for path in options.paths for file in (path, *sorted(path.rglob("*"))))
    files = [file.resolve() for file in found if file.suffix in (".py", ".sql")]
    log = options.killed and options.killed.resolve()
    killed = set(log.read_text("utf-8").splitlines()) if log and log.exists() else set()

    outcomes, mutants, tests = Counter(), {}, {}
    for file in files:
        settings, repeats = settings_for(file), Counter()
        tests |= dict.fromkeys(options.tests or settings.get("tests", ()))
        for mutant in mutants_of(file):
            repeats[mutant.change] += 1
            key = f"{file.relative_to(ROOT)} {mutant.change} #{repeats[mutant.change]}"
            if is_harmless(mutant, settings) or key in killed:
                outcomes["killed" if key in killed else "harmless"] += 1
            else:
                mutants[key] = mutant
    if mutants and not (tests or options.list):
        parser.error("give --tests, or name them in the folder's file under harmless_mutants/.")

    os.chdir(ROOT)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    warnings.filterwarnings("ignore", ".*fork")
    tried = (
        ["not run"] * len(mutants)
        if options.list
        else try_all([*mutants.values()], [*tests], options)
    )
    for (key, mutant), outcome in zip(mutants.items(), tried, strict=False):
        outcomes[outcome.partition(",")[0].lower()] += 1
        if options.list or outcome.startswith("SURVIVED"):
            print(f"{mutant.path.relative_to(ROOT)}:{mutant.line}: {mutant.change} -- {outcome}")
        elif log and outcome == "killed":
            with log.open("a", encoding="utf-8") as lines:
                print(key, file=lines)
    kinds = ("killed", "harmless", "survived", "not run")
    counts = ", ".join(f"{outcomes[kind]} {kind}" for kind in kinds)
    print(f"{outcomes.total()} mutants: {counts}, in {processor_minutes():.1f} processor minutes.")
    return bool(outcomes["survived"])


if __name__ == "__main__":
    sys.exit(main())
