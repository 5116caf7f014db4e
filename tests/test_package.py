"""The package as users get it."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from rackloc.cli.main import main

ROOT = Path(__file__).parent.parent
FOLDERS = ("cli", "formats", "locator", "model", "pipelines", "schemas", "web")


def imported_by(code):
    """The top-level packages, and those of rackloc, that running `code` imports."""
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    names = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    return {".".join(name.split(".")[: 2 if name.startswith("rackloc.") else 1]) for name in names}


@pytest.mark.parametrize("command", ["", *main.list_commands(None)])
def test_help_needs_nothing_heavy(command):
    imported = imported_by(f"from rackloc.cli.main import main; main('{command} --help'.split())")
    assert "click" in imported
    assert not imported & {"apache_beam", "numba", "numpy", "pyarrow", "kafka"}


def test_the_engine_needs_neither_beam_nor_kafka():
    imported = imported_by("from rackloc.locator import localize; from rackloc.model import evaluation; localize([])")
    assert "numba" in imported
    assert not imported & {"apache_beam", "kafka", "rackloc.pipelines", "rackloc.cli"}


def test_the_wheel_holds_every_file_and_runs_the_demo_elsewhere(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    files = {f"rackloc/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("rackloc/")} == files
        wheel.extractall(installed)

    script = "import rackloc.cli.main as cli; print(cli.__file__); cli.main(['demo'])"
    environment = os.environ | {"PYTHONPATH": str(installed)}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n") <= 1) == (0, True), done.stderr
    assert done.stdout.startswith(str(installed))
    assert "simulated records" in done.stdout
    assert re.search(r"\nTorque wrench 1 +departed .* south ", done.stdout)
    assert "\nCarried out: Torque wrench 1 " in done.stdout
    assert (tmp_path / "rackloc-demo/report.html").stat().st_size > 10_000
