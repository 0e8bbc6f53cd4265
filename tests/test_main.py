import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.__main__ import main
from tests.devices.doubles import CachingDouble


@pytest.mark.slow
def test_the_main_job_keeps_its_promises(capsys):
    assert main([]) == 0
    promises, short, noisy, wide, learning = (part for part in capsys.readouterr().out.split("\n\n") if "---" in part)
    header, _, *rows = promises.splitlines()
    assert header.split() == ["problem", "qubits", "degree", "error", "promise", "device", "seconds"]
    assert [row.split()[-2].split(".")[0] for row in rows] == ["lightning"] * 3 + ["polar"]
    assert all(0 < float(row.split()[-4]) <= 1e-6 for row in rows)
    for row in short.splitlines()[2:6]:
        *cnots, method, error, _ = row.split()[-7:]
        counts = [int(cell.replace(",", "")) for cell in cnots if cell != "-"]
        assert method in ("synthesis", "sequential") and min(counts) < counts[0] / 50 and float(error) < 1e-9
    exact, shortened = ([float(cell) for cell in row.split()[1:]] for row in noisy.splitlines()[2:4])
    assert shortened[0] < exact[0] / 2 and shortened[1] < exact[1] and shortened[2] > exact[2] + 0.09
    qubits, cnots, guessed, error, _ = map(float, wide.splitlines()[2].split()[-5:])
    assert qubits == 50 and cnots <= 400 and guessed < 0.9 and error < 1e-9
    (learned, fidelity), (trotter, theirs) = (map(float, row.split()[-3:-1]) for row in learning.splitlines()[2:4])
    assert learned <= trotter and fidelity > 0.999 > theirs


@pytest.mark.slow
def test_a_wrong_circuit_fails_it(capsys, monkeypatch):
    right = plp.methods.polynomial.sign_angles
    monkeypatch.setattr(plp.methods.polynomial, "sign_angles", lambda *key: np.roll(right(*key), 1))
    assert main(["--device", "auto"]) == 1
    assert "promise was missed" in capsys.readouterr().err


def test_a_bad_device_is_one_line(capsys):
    assert main(["--device", "no.such"]) == 2
    assert "no.such" in capsys.readouterr().err


@pytest.mark.slow
def test_the_device_check(capsys, monkeypatch):
    assert main(["--device", "default.qubit", "--check"]) == 0
    assert "speed ratio" in capsys.readouterr().out
    monkeypatch.setattr(
        plp.device_check,
        "open_device",
        lambda name, wires: CachingDouble(wires=wires) if name == "double" else qml.device(name, wires=wires),
    )
    assert main(["--device", "double", "--check"]) == 0
    monkeypatch.setattr(plp.ops.gates.dense, "_name_of", lambda source: "QubitUnitary")
    assert main(["--device", "double", "--check"]) == 1
