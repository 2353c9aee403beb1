"""The layout of the code: which module may import which, and what files are called."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in sorted((ROOT / "matrixeq").rglob("*.py"))
    if path.stem != "__init__"
}

#: From the bottom up. A module may import from its own layer and from those before it.
LAYERS = (
    "text errors linalg display ir reductions certify methods planner language api interop public"
)


def statements(node):
    """Every import that may run. Those under TYPE_CHECKING never do."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not (isinstance(child, ast.If) and "TYPE_CHECKING" in ast.unparse(child.test)):
            yield from statements(child)


@cache
def imports(path):
    """The full names of what a file imports, and of the modules that it imports from."""
    package, names = ".".join(path.relative_to(ROOT).parts[:-1]), set()
    for node in statements(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        else:
            module = resolve_name("." * node.level + (node.module or ""), package)
            names |= {module, *(f"{module}.{alias.name}" for alias in node.names)}
    return names


def layer(module):
    return LAYERS.split().index(module.split(".")[1])


def own_imports(module):
    return imports(SOURCES[module]) & SOURCES.keys()


def test_imports_go_down_the_layers():
    upwards = [(a, b) for a in SOURCES for b in own_imports(a) if layer(b) > layer(a)]
    assert upwards == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: own_imports(module) for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_sympy_stays_in_the_language_and_the_exact_method():
    users = [module for module, path in SOURCES.items() if "sympy" in imports(path)]
    below = [module for module in users if layer(module) < layer("matrixeq.language")]
    assert set(below) <= {"matrixeq.methods.direct.exact"}


def test_no_file_name_recurs():
    counts = Counter(path.name for path in SOURCES.values())
    assert [name for name, count in counts.items() if count > 1] == []


def test_benchmarks_do_not_import_tests():
    for path in [*(ROOT / "benchmarks").rglob("*.py"), *(ROOT / "testbed").rglob("*.py")]:
        assert not any(name.split(".")[0] == "tests" for name in imports(path)), path


def test_methods_do_not_judge_their_own_answers():
    methods = [module for module in SOURCES if module.startswith("matrixeq.methods")]
    assert [
        (a, b) for a in methods for b in own_imports(a) if b.startswith("matrixeq.certify")
    ] == []
