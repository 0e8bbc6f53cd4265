"""Time on a chip: waiting qubits, shallow states and ``max_depth``."""

import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeGuadalupeV2, FakeManilaV2, FakeSherbrooke

import pl_polar as plp
from pl_polar.compiler.chips import densities
from tests import graph_processes as on
from tests.aer import fidelity_with_waiting
from tests.benchmarks.waiting import ghz, named_states
from tests.support import slow, states

TIMES = {"gate_time": 1.0, "t1": 20.0, "t2": 10.0}


def test_a_waiting_qubit_relaxes_as_the_closed_form_says():
    """Wires 0 and 1 hold the inputs of two CNOTs in a row, so wire 0 waits after its own, and wire 2 before its own."""
    matrix = qml.matrix(qml.tape.QuantumScript(ghz(3)[1:]), range(3))
    short = plp.polar(matrix, method="synthesis").shorten(hardware=(chip := plp.Hardware("line", **TIMES)), max_loss=0)
    assert short.duration == 2 and short.resources().cnots == 2
    survival = ((1 + np.exp(-1 / 20) + 2 * np.exp(-1 / 10)) / 4) ** 2
    assert short.expected_score == pytest.approx(survival)
    noisy = qml.tape.QuantumScript(short.gates(noise_model=chip))
    kraus = [np.array(op.kraus_matrices()) for op in noisy if isinstance(op, qml.QubitChannel)]
    assert np.prod([np.sum(np.abs(np.trace(own, axis1=1, axis2=2)) ** 2) / 4 for own in kraus]) == pytest.approx(
        survival
    )


@pytest.mark.parametrize("name", ["GHZ", slow("W"), slow("bond 2")])
def test_the_expected_score_is_aers(name, monkeypatch):
    backend, state = FakeManilaV2(), named_states(5)[name]
    short = plp.prepare(state).shorten(hardware=backend, max_loss=1e-6)
    found = fidelity_with_waiting(short.to_qiskit(measure=False), short.placement, state, backend)
    assert short.expected_score == pytest.approx(found, abs=0.005) and (name != "GHZ" or short.depth() == 3)
    monkeypatch.setattr(densities, "_MOST_DENSITY_ENTRIES", 0)  # as for ten qubits and more
    assert short.with_weights(short.ansatz()[1]).expected_score == pytest.approx(found, abs=0.01)


@pytest.mark.parametrize(("backend", "qubits", "depth"), [slow(FakeGuadalupeV2, 16, 8), slow(FakeSherbrooke, 100, 18)])
def test_a_wide_state_spreads_on_a_tree(backend, qubits, depth):
    short = plp.prepare(ghz(qubits)).shorten(hardware=backend(), max_loss=1e-6)
    assert short.depth() <= depth and short.resources().cnots == qubits - 1
    assert short.score == pytest.approx(1)


@pytest.mark.parametrize(("coupling", "depth"), [("line", 12), slow(None, 5)])
def test_max_depth_gives_an_exact_ghz_state(coupling, depth):
    short = plp.prepare(ghz(24)).shorten(coupling=coupling, max_depth=depth, max_loss=1e-9)
    zeros = on.tensors([*on.exported_gates(short), *map(qml.adjoint, ghz(24)[::-1])], 24)
    assert short.depth() == depth and abs(np.prod([tensor[0, 0, 0] for tensor in zeros])) == pytest.approx(1)


def test_a_larger_depth_never_scores_less(rng):
    plan = plp.prepare(states(rng, 1, 16)[0])
    found = [plan.shorten(max_depth=depth, coupling="line") for depth in range(4)]
    assert all(short.depth() <= depth for depth, short in enumerate(found))
    assert np.diff([short.score for short in found]).min() > 0
    with pytest.raises(ValueError, match=r"within max_depth=1 that loses at most 0\.01"):
        plan.shorten(max_depth=1, max_loss=0.01)


def test_a_backend_gives_its_times_and_its_best_entangler():
    backend, matrix = (
        FakeFractionalBackend(),
        qml.matrix(qml.IsingZZ(0.5, [0, 1]) @ qml.IsingZZ(-0.9, [1, 2]), range(3)),
    )
    circuit = plp.polar(matrix).shorten(hardware=backend, max_loss=1e-9).to_qiskit()
    steps = [step for step in circuit.data if len(step.qubits) == 2]
    assert [step.name for step in steps] == ["rzz"] * 2 and all(0 <= step.params[0] <= np.pi / 2 for step in steps)
    chip = plp.Hardware.from_backend(manila := FakeManilaV2())
    assert (
        chip.gate_time[0, 1] == manila.target["cx"][0, 1].duration
        and chip.t1[2] == manila.target.qubit_properties[2].t1
    )
    assert chip.readout_error[0][0] < chip.readout_error[0][1] and all(chip.t2[q] <= 2 * chip.t1[q] for q in chip.t1)
    with pytest.raises(ValueError, match="entangler is 'CZ', but the backend offers 'CNOT'"):
        plp.Hardware.from_backend(manila, entangler="CZ")


@pytest.mark.parametrize(
    "times", [{"gate_time": -1}, {"pulse_time": {0: np.nan}}, {"t1": np.inf}, {"t1": 1, "t2": {3: 2.5}}]
)
def test_an_impossible_time_is_named(times):
    with pytest.raises(ValueError, match=rf"^{list(times)[-1]}\S* is "):
        plp.Hardware("line", **times)
