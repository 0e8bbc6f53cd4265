import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]


def test_the_wheel_and_the_sdist_hold_what_belongs_and_no_more(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packaged = {name for name in wheel.namelist() if ".dist-info/" not in name}
        entry_points = wheel.read(next(name for name in wheel.namelist() if name.endswith("entry_points.txt")))
    sources = {path.relative_to(ROOT).as_posix() for path in (ROOT / "pl_polar").rglob("*.py")}
    assert packaged == sources | {"pl_polar/py.typed"}
    assert b"polar.qubit" in entry_points
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        names = [name.split("/", 1)[1] for name in sdist.getnames()]
    files = {"LICENSE", "PKG-INFO", "README.md", "pyproject.toml", ".gitignore"}
    assert {name.split("/")[0] for name in names} == {"pl_polar", "tests", "docs", "demos"} | files
    assert not [name for name in names if "_build" in name or "__pycache__" in name]
