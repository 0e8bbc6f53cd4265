import ast
import subprocess
import sys
from pathlib import Path

import pl_polar as plp

PACKAGE = Path(plp.__file__).parent
# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    *("display", "linalg", "qsp", "ops", "devices", "result", "running"),
    *("circuit_plan", "amplification", "plan", "problems", "plot", "baselines", "nn", "__init__", "__main__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_only():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            top, _, rest = name.partition(".")
            if top == "pl_polar":
                assert LAYERS.index(rest.split(".")[0] or "__init__") <= LAYERS.index(layer), f"{path} imports {name}"
            assert top != "pennylane" or LAYERS.index(layer) >= LAYERS.index("ops"), f"{path} imports PennyLane"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_importing_loads_no_extras_and_changes_no_setting():
    done = python(
        "import sys, numpy, pennylane as qml\n"
        "settings = lambda: (numpy.geterr(), numpy.get_printoptions(), qml.decomposition.enabled_graph())\n"
        "before = settings()\n"
        "import pl_polar\n"
        "pl_polar.polar([[1]]).run([1], device=qml.device('polar.qubit'))\n"
        "print(settings() == before, {'torch', 'pyqsp'} & set(sys.modules))"
    )
    assert done.stdout.strip() == "True set()", done.stderr


def test_nn_without_torch_names_the_extra():
    done = python("import pl_polar, sys; sys.modules['torch'] = None; import pl_polar.nn")
    assert "pl_polar[torch]" in done.stderr
