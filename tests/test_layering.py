"""Imports run one way, even those inside functions and those for types."""

import ast
import graphlib

import pytest

from tests.support import ROOT

BELOW_PIPELINE = {"evaluation", "outputs", "engine", "scenes", "detectors"}
MAY_IMPORT = {
    "cli": {"workflows", "pipeline"},
    "workflows": {"pipeline", *BELOW_PIPELINE},
    "pipeline": BELOW_PIPELINE,
    "evaluation": {"scenes"},
    "outputs": {"scenes"},
    "engine": {"scenes", "detectors"},
    "scenes": set(),
    "detectors": set(),
}
MAY_CALL = {"batch": {"detect", "change"}}


def import_graph(root):
    """For each module, as a tuple of names below the package, the modules that it imports."""
    files = {}
    for path in (root / "rrx_cli").rglob("*.py"):
        parts = path.relative_to(root / "rrx_cli").with_suffix("").parts
        files[parts[:-1] if parts[-1] == "__init__" else parts] = path
    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                above = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in node.names:
                    package, *parts = (above + name.name).split(".")
                    if package == "rrx_cli":
                        graph[module].add(tuple(parts if tuple(parts) in files else parts[:-1]))
    return graph


GRAPH = import_graph(ROOT)


def imported_by(*prefix):
    return {to for module in GRAPH if module[: len(prefix)] == prefix for to in GRAPH[module]}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    imported = {module[0] for module in imported_by(package) if module}
    assert imported & MAY_IMPORT.keys() <= MAY_IMPORT[package] | {package}


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_a_circle_inside_a_function_is_seen(tmp_path):
    (tmp_path / "rrx_cli").mkdir()
    (tmp_path / "rrx_cli/a.py").write_text("from rrx_cli import b")
    (tmp_path / "rrx_cli/b.py").write_text("def late():\n    from rrx_cli.a import name")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(tmp_path)).prepare()


def test_no_command_is_another_commands_library():
    for command in {module[1] for module in GRAPH if module[:1] == ("workflows",) and module[1:]}:
        used = {to[1] for to in imported_by("workflows", command) if to[:1] == ("workflows",)}
        assert used <= {command} | MAY_CALL.get(command, set()), command
