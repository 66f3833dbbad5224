import ast
import subprocess
import sys

from direct3g.files import bundled

LAYERS = [
    "physics",
    "geometry",
    "phantoms",
    "simulation",
    "events",
    "ordering",
    "projection",
    "reconstruction",
    "evaluation",
    "study",
    "cli",
]


def test_imports_run_one_way():
    package, checked = bundled("workflow", "direct3g"), 0
    for path in package.rglob("*.py"):
        folder = path.relative_to(package).parts[0]
        level = LAYERS.index(folder) if folder in LAYERS else -1
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                top, _, rest = node.module.partition(".")
                assert top != "snakemake", path
                if top == "direct3g" and (used := rest.split(".")[0]) in LAYERS:
                    assert LAYERS.index(used) <= level, f"{path} imports {node.module}"
                    checked += 1
    assert checked > 100


def test_planning_and_the_command_import_nothing_heavy():
    code = "import sys, direct3g.study.plan, direct3g.cli.main; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "numba", "opengate", "matplotlib", "pandas"} & set(modules)
