import ast
import importlib
import subprocess
import sys

import pytest
from helpers import ROOT


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "cosim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "cosim.cli" in imported
    assert not imported & {"numpy", "scipy", "casadi", "pandas", "fmpy", "matplotlib"}


def test_a_closed_pipe_loses_no_result(tmp_path):
    command = [sys.executable, "-m", "cosim", "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / "results/summary.json").exists()


@pytest.mark.parametrize("package", ["cosim", "fmu_build", "pycontrol"])
def test_every_public_name_is_documented(package):
    module = importlib.import_module(package)
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
    assert [name for name in module.__all__ if f"`{name}" not in manual] == []


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("pycontrol", {"cosim", "fmu_build", "fmpy"}), ("fmu_build", {"cosim", "pycontrol"})],
)
def test_imports_go_in_one_direction(package, forbidden):
    nodes = [
        n for file in (ROOT / package).glob("*.py") for n in ast.walk(ast.parse(file.read_bytes()))
    ]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert not {name.partition(".")[0] for name in names} & forbidden
