"""Imports point one way: down the layers of docs/architecture.md, and never in a circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import openmm_tss
from openmm_tss.jobs.catalog import PROTOCOLS

PACKAGE = Path(openmm_tss.__file__).parent
LAYERS = [
    {"arrays", "compiling", "cores", "errors", "regions", "text", "wording"},
    {"emus", "estimators", "models", "network", "rare_events", "sams", "tss", "umbrella"},
    {"alchemy", "kernels", "md", "molecules", "umbrella_files", "variables"},
    {"plots", "settings", "store", "tables", "workers"},
    {"plugin", "report", "runs"},
    {"sampling"},
    {"jobs"},
    {"campaigns"},
    {"__main__", "api", "cli"},
]
JOB_FILES = {"__init__.py", "settings.py", "preparation.py", "analysis.py", "display.py"}


def imports(package=PACKAGE):
    """Pairs of dotted names as tuples, from anywhere in a file. The package's own __init__ only exports."""
    for path in package.rglob("*.py"):
        module = path.relative_to(package.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if module[1] != "__init__" else ():
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((module, (*node.module.split("."), alias.name)) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((module, tuple(alias.name.split("."))) for alias in node.names)


def circle(package):
    """Among the files and folders that stand side by side, at any depth. A folder counts as one."""
    graph = TopologicalSorter()
    for module, target in imports(package):
        depth = next(
            (index for index, pair in enumerate(zip(module, target, strict=False)) if len(set(pair)) > 1), 0
        )
        if depth:
            graph.add(".".join(module[: depth + 1]), ".".join(target[: depth + 1]))
    try:
        graph.prepare()
    except CycleError as error:
        return set(error.args[1])
    return None


def test_imports_point_down_and_the_mathematics_is_free_of_openmm():
    level = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    for (_, part, *_), (top, *rest) in imports():
        if top == "openmm_tss" and rest != ["__version__"]:
            assert level[rest[0]] <= level[part], (part, rest)
        assert top != "openmm" or level[part] >= 2, part


def test_no_files_or_folders_import_each_other():
    assert circle(PACKAGE) is None


def test_a_circle_between_folders_is_found_though_no_files_make_one(tmp_path):
    sources = {
        "md/a": "from toy.alchemy import b",
        "md/c": "",
        "alchemy/b": "",
        "alchemy/d": "def f():\n import toy.md.c",
    }
    for name, text in sources.items():
        (path := tmp_path / "toy" / f"{name}.py").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert circle(tmp_path / "toy") == {"toy.md", "toy.alchemy"}


def test_jobs_holds_only_jobs_and_each_has_the_same_files():
    found = {path.parent.name for path in PACKAGE.glob("jobs/*/*.py")}
    assert found == {*PROTOCOLS, "emus"}
    for name in found:
        assert {path.name for path in PACKAGE.glob(f"jobs/{name}/*.py")} == JOB_FILES, name
