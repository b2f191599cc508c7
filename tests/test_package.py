import ast
import importlib
import subprocess
import sys

import networkx as nx
import pytest
from helpers import ROOT


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "cosim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "cosim.cli" in imported
    assert not imported & {"numpy", "scipy", "casadi", "pandas", "fmpy", "matplotlib"}


def test_a_warm_run_imports_no_slow_library_that_it_does_not_need(cli):
    cli("run")
    arguments = ["run", "--set", "der1.label=not drawn yet"]  # or the report comes from the cache
    script = f"import sys, cosim.cli; cosim.cli.main({arguments}); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    slow = {f"scipy.{name}" for name in ("signal", "optimize", "integrate", "stats", "special")}
    assert "matplotlib.figure" in done.stdout.split()
    assert not {*slow, "control", "fmu_build.embedded.compiler"} & set(done.stdout.split())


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


# From the top down. A folder imports only from the rows below its own.
LAYERS = [
    ["cosim.cli"],
    ["cosim.reports"],
    ["cosim.studies"],
    ["cosim.results"],
    ["cosim.master"],
    ["cosim.controllers"],
    ["cosim.checks"],
    ["cosim.plant"],
    ["cosim.fmi"],
    ["cosim.network_import"],
    ["cosim.casefile"],
    ["cosim.support"],
    ["cosim.errors"],
    ["pycontrol.controllers", "fmu_build"],
    ["pycontrol.identification"],
    ["pycontrol.koopman"],
    ["pycontrol.synthesis"],
    ["pycontrol.analysis"],
    ["pycontrol.model"],
    ["pycontrol.components"],
    ["pycontrol.rules"],
    ["pycontrol.errors", "pycontrol.released"],
]


def import_graph():
    """Each module, and the modules of ours that it imports anywhere in its text."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for package in ("cosim", "fmu_build", "pycontrol")
        for file in (ROOT / package).rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_bytes())):
            names = [
                alias.name for alias in getattr(node, "names", []) if isinstance(alias, ast.alias)
            ]
            if isinstance(node, ast.ImportFrom):
                whole = (f"{node.module}.{name}" for name in names)
                names = [name if name in files else node.module for name in whole]
            graph.add_edges_from((module, name) for name in names)
    return graph


def test_imports_go_down_the_layers():
    def layer(module):
        found = [(k, name) for k, names in enumerate(LAYERS) for name in names]
        return next(((k, name) for k, name in found if f"{module}.".startswith(f"{name}.")), None)

    graph = import_graph()
    pairs = [(a, b) for a, b in graph.edges if layer(a) and layer(b) and layer(a) != layer(b)]
    assert len(pairs) > 100
    assert [(a, b) for a, b in pairs if layer(a)[0] >= layer(b)[0]] == []
    below = [edge for edge in graph.edges if edge[0].startswith(("pycontrol", "fmu_build"))]
    assert [(a, b) for a, b in below if b == "cosim" or (a[0], b[:4]) == ("p", "fmpy")] == []


def test_there_is_no_import_cycle():
    assert [
        group for group in nx.strongly_connected_components(import_graph()) if len(group) > 1
    ] == []


@pytest.mark.parametrize("package", ["cosim", "pycontrol"])
def test_each_module_is_in_a_layer(package):
    folders = {f"{package}.{file.parent.name}" for file in ROOT.glob(f"{package}/*/*.py")}
    loose = {f"{package}.{file.stem}" for file in ROOT.glob(f"{package}/[a-z]*.py")}
    assert folders | loose <= {name for names in LAYERS for name in names}
