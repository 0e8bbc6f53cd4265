"""What a wide plan computes from the overlaps alone."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg

import pl_polar as plp


def product_states(count, qubits, largest=0.6, seed=3):
    """The circuit, and the pretty-good measurement's probabilities from the Gram matrix's root."""
    angles = np.random.default_rng(seed).uniform(0, largest, (count, qubits))
    root = scipy.linalg.sqrtm(np.cos((angles[:, None] - angles) / 2).prod(axis=2))
    return lambda: qml.AngleEmbedding(angles, range(qubits), "Y"), np.abs(root) ** 2


@pytest.mark.parametrize(("count", "qubits"), [(8, 24), (6, 30), (2, 24)])
def test_exact_and_predict_under_qsvt(count, qubits):
    circuit, expected = product_states(count, qubits)
    plan = plp.pgm(circuit)
    assert plan.exact(circuit).probabilities[:, :-1] == pytest.approx(expected, abs=1e-10)
    assert plan.predict(circuit).probabilities[:, :-1] == pytest.approx(expected, abs=1e-6)


def test_when_no_method_applies_the_remedy_is_new_and_works():
    circuit, expected = product_states(17, 30)
    with pytest.raises(plp.TooLargeError, match="Leave coupling out") as refusal:
        plp.pgm(circuit, method="shortest", coupling="line")
    assert "shortest" not in str(refusal.value) and "another method" not in str(refusal.value)
    assert plp.pgm(circuit, method="shortest").confusion()[:, :-1] == pytest.approx(expected, abs=1e-9)
