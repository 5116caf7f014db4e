"""Seeded mutation testing: makes small random faults in the source, and counts how many of them a test notices.

usage: python -m benchmarks.mutations [--seed N] [--count N] [--only GROUP ...] [--list]

The mutations are dealt out evenly among the groups. Within a group each is drawn at random from all that its files
allow, inside functions: swap + and -, swap * and /, flip a comparison, negate a condition, or drop a statement. Each
is made in a copy of the source, where the group's tests run until one fails. Tests that take several times as long as
they do without a mutation count as failing.
"""

import argparse
import ast
import contextlib
import copy
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Group(NamedTuple):
    files: list[str]  # patterns
    tests: list[str]  # pytest's arguments; the quickest first


GROUPS = {
    "rules": Group(
        [
            "model/network/default/likelihood.py",
            "model/network/default/anchors.py",
            "model/network/default/kernel.py",
            "model/network/default/firing.py",
            "model/network/default/filters.py",
            "model/network/default/structure.py",
            "model/rule_base.py",
        ],
        [
            "tests/model/network/default/test_likelihood.py",
            "tests/model/test_rule_base.py",
            "tests/model/network/default/test_kernel.py",
            "tests/model/network/default/test_network.py",
            "tests/model/network/default/test_change.py",
        ],
    ),
    "filters": Group(
        [
            "locator/tracking/place_filter.py",
            "locator/tracking/updating.py",
            "locator/tracking/silences.py",
            "locator/tracking/tracks.py",
        ],
        [
            "tests/locator/tracking/test_place_filter.py",
            "tests/locator/tracking/test_presence.py",
            "tests/locator/tracking/test_tracker.py",
            "tests/locator/tracking/test_places.py",
            "tests/locator/tracking/test_scenes.py",
            "tests/locator/tracking/test_stored.py",
        ],
    ),
    "saving": Group(
        [
            "pipelines/stages/saves.py",
            "pipelines/stages/racks.py",
            "pipelines/stages/tags.py",
            "pipelines/live/journal.py",
            "pipelines/live/sink.py",
            "pipelines/live/ledger.py",
        ],
        [
            "tests/pipelines/stages",
            "tests/pipelines/live/test_journal.py",
            "tests/pipelines/live/test_ledger.py",
            "tests/pipelines/live/test_sink.py",
            "tests/pipelines/live/test_polling.py",
            "tests/simulation/test_simulation.py::test_the_guarantees_hold_through_every_step_to_the_output_topics",
            "tests/simulation/test_simulation.py::test_the_guarantees_hold_for_time_and_offsets",
        ],
    ),
}

_SWAPPED = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.FloorDiv: ast.Mult}
_OPPOSITES = [(ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)]
_FLIPPED = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}
_SLOWEST = 3  # times the run with no mutation
_COMPILING = 300  # further seconds, since a change to any file in a folder has its kernels compiled again


class Mutation(NamedTuple):
    path: str
    old: ast.AST
    new: ast.AST

    def applied_to(self, source: bytes) -> bytes:
        lines, old = source.splitlines(keepends=True), self.old
        start = sum(map(len, lines[: old.lineno - 1])) + old.col_offset
        end = sum(map(len, lines[: old.end_lineno - 1])) + old.end_col_offset
        text = f"({ast.unparse(self.new)})" if isinstance(self.new, ast.expr) else ast.unparse(self.new)
        return source[:start] + text.encode() + source[end:]

    def __str__(self) -> str:
        return f"{self.path}:{self.old.lineno}: {ast.unparse(self.old)[:90]}  ->  {ast.unparse(self.new)[:90]}"


def mutations_of(path: str) -> list[Mutation]:
    tree = ast.parse((ROOT / path).read_bytes())
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef))
    nodes = {node: None for function in functions for statement in function.body for node in ast.walk(statement)}
    return [Mutation(path, old, new) for node in nodes for old, new in _changes(node)]


def _changes(node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in _SWAPPED:
        swapped = copy.copy(node)
        swapped.op = _SWAPPED[type(node.op)]()
        yield node, swapped
    for number, operator in enumerate(node.ops if isinstance(node, ast.Compare) else ()):
        flipped = copy.deepcopy(node)
        flipped.ops[number] = _FLIPPED[type(operator)]()
        yield node, flipped
    tests = [node.test] if isinstance(node, ast.If | ast.IfExp | ast.While) else getattr(node, "ifs", [])
    for test in tests:
        if not isinstance(test, ast.Compare):  # which is flipped already
            yield test, ast.UnaryOp(ast.Not(), test)
    if _has_an_effect(node):
        yield node, ast.Pass()


def _has_an_effect(node: ast.AST) -> bool:
    """Plain assignments to a name are left alone: without one the name is unbound, which any test would notice."""
    if isinstance(node, ast.Assign):
        return any(isinstance(part, ast.Attribute | ast.Subscript) for each in node.targets for part in ast.walk(each))
    if isinstance(node, ast.Expr):
        return not isinstance(node.value, ast.Constant)  # a docstring
    return isinstance(node, ast.AugAssign | ast.Raise | ast.Delete | ast.Continue | ast.Break)


def draw(group: Group, count: int, seed: int) -> list[Mutation]:
    paths = sorted({str(path.relative_to(ROOT)) for pattern in group.files for path in ROOT.glob(pattern)})
    possible = [mutation for path in paths for mutation in mutations_of(path)]
    return random.Random(seed).sample(possible, min(count, len(possible)))


def first_failure(source: Path, tests: list[str], seconds: float | None) -> str | None:
    """None if all the tests pass. Those that need Kafka or Flink are left out."""
    command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", "-m", "not kafka and not flink", *tests]
    command += [f"--basetemp={source.parent / 'tmp'}"]
    # A mutation may keep a file's size and the second of its last change, and so be mistaken for cached bytecode.
    environment = os.environ | {"PYTHONPATH": str(source.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    with subprocess.Popen(
        command, cwd=source, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
    ) as pytest:
        try:
            output = pytest.communicate(timeout=seconds)[0].decode(errors="replace")
        except subprocess.TimeoutExpired:
            return "the time limit"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(pytest.pid, signal.SIGKILL)
    failed = [
        line.split(" - ")[0].partition(" ")[2] for line in output.splitlines() if line.startswith(("FAILED", "ERROR"))
    ]
    return (failed[0] if failed else f"exit code {pytest.returncode}") if pytest.returncode else None


def run_group(source: Path, group: Group, mutations: list[Mutation]) -> Counter[str]:
    began, totals = time.monotonic(), Counter[str]()
    if failure := first_failure(source, group.tests, None):
        sys.exit(f"With no mutation, the tests already fail: {failure}")
    limit = _SLOWEST * (time.monotonic() - began) + _COMPILING
    for mutation in mutations:
        path = source / mutation.path
        original, status = path.read_bytes(), path.stat()
        path.write_bytes(mutation.applied_to(original))
        failure = first_failure(source, group.tests, limit)
        path.write_bytes(original)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))  # or numba would compile the original again
        totals["killed" if failure else "survived"] += 1
        print(f"killed    {mutation}\n          by {failure}" if failure else f"SURVIVED  {mutation}", flush=True)
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=40, help="in all")
    parser.add_argument("--only", choices=GROUPS, nargs="+", default=GROUPS)
    parser.add_argument("--list", action="store_true", help="print the mutations, and run nothing")
    arguments = parser.parse_args()
    groups = {name: group for name, group in GROUPS.items() if name in arguments.only}
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        left_out = shutil.ignore_patterns(".*", "out", "*.pyc")
        # The copy keeps the compiled kernels and the files' times, so only a mutated folder is compiled again.
        source = shutil.copytree(ROOT, Path(scratch, "rackloc"), ignore=left_out)
        for number, (name, group) in enumerate(groups.items()):
            mutations = draw(group, (arguments.count + number) // len(groups), arguments.seed)
            if arguments.list:
                print(*mutations, sep="\n")
            elif mutations:
                results[name] = run_group(source, group, mutations)
    for name, totals in {**results, "in all": sum(results.values(), Counter())}.items() if results else ():
        print(f"{name}: {totals['killed']} of {totals.total()} killed")


if __name__ == "__main__":
    main()
