import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import pl_polar
from pl_polar.storage import storable


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_importing_loads_no_extras_and_changes_no_setting():
    done = python(
        "import sys, numpy, pennylane as qml\n"
        "settings = lambda: (numpy.geterr(), numpy.get_printoptions(), qml.decomposition.enabled_graph())\n"
        "before = settings()\n"
        "import pl_polar\n"
        "pl_polar.polar([[1]]).run([1], device=qml.device('polar.qubit'))\n"
        "print(settings() == before, {'torch', 'pyqsp', 'numba'} & set(sys.modules))"
    )
    assert done.stdout.strip() == "True set()", done.stderr


@pytest.mark.slow
def test_nn_without_torch_names_the_extra():
    done = python("import pl_polar, sys; sys.modules['torch'] = None; import pl_polar.nn")
    assert "pl_polar[torch]" in done.stderr


def test_one_name_means_one_class():
    modules = [ast.parse(path.read_text()) for path in Path(pl_polar.__file__).parent.rglob("*.py")]
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == ["PGMClassifier"]  # for torch and for scikit-learn


def test_a_stored_name_cannot_be_taken_twice():
    with pytest.raises(ValueError, match="both store ':Hardware'"):
        storable(type("Hardware", (), {"__module__": "pl_polar.other"}))
