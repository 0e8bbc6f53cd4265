"""The path to IBM's machines, on their fake backends, and plugins that hold density matrices. See ``.ci/run``."""

import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.__main__ import main
from tests.devices.aer import aer_probabilities
from tests.support import gaussian, scipy_polar, states, total_variation

pytestmark = [pytest.mark.plugins, pytest.mark.filterwarnings("ignore::DeprecationWarning")]
BACKENDS = ["FakeManilaV2", "FakeSherbrooke", "FakeTorino"]  # their two-qubit gates are CX, ECR and CZ


def backend_named(name):
    from qiskit_ibm_runtime import fake_provider

    return getattr(fake_provider, name)()


def remote(wires, name="FakeManilaV2", **options):
    return qml.device("qiskit.remote", wires=wires, backend=backend_named(name), **options)


def aer_like(backend):
    """``AerSimulator.from_backend`` averages the two readout errors of a qubit, which a fake backend keeps apart."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel
    from qiskit_aer.noise.device import basic_device_readout_errors

    model = NoiseModel.from_backend(backend, readout_error=False)
    for qubits, error in basic_device_readout_errors(backend.properties()):
        model.add_readout_error(error, qubits)
    return AerSimulator(noise_model=model)


@pytest.fixture
def jobs(monkeypatch):
    """The circuits of each job that reaches a backend, as the transpiler left them."""
    from qiskit_ibm_runtime import EstimatorV2, SamplerV2

    sent = []
    for primitive in (SamplerV2, EstimatorV2):

        def run(self, pubs, *args, original=primitive.run, **options):
            sent.append([pub[0] if isinstance(pub, tuple) else pub for pub in pubs])
            return original(self, pubs, *args, **options)

        monkeypatch.setattr(primitive, "run", run)
    return sent


@pytest.mark.parametrize(
    ("name", "wires"), [*((name, [1, 0]) for name in BACKENDS), (BACKENDS[0], 2), (BACKENDS[0], [2, 0, 1])], ids=str
)
def test_counts_do_not_depend_on_the_order_of_the_devices_wires(name, wires):
    plan = plp.pgm(np.eye(4), method="synthesis")
    for each in (plan, plan.on(["x", "y"]))[: 1 + (name == BACKENDS[0])]:
        assert each.run([0, 1, 0, 0], device=remote(wires, name), shots=200).counts.argmax() == 1


@pytest.mark.parametrize("wires", [[3, 4], ["a", "b"]], ids=str)
def test_labels_that_the_plugin_would_misread_are_refused(wires, jobs):
    with pytest.raises(ValueError, match="takes each label as a qubit's index"):
        plp.pgm(np.eye(4), method="synthesis").run([0, 1, 0, 0], device=remote(wires), shots=100)
    assert not jobs


def test_exact_values_are_refused_before_any_job(jobs):
    plan, circuits = plp.pgm(np.eye(4), method="synthesis"), [qml.RY(0.1, 0), qml.RY(1.5, 0)]
    for call in (
        lambda: plan.run(np.eye(4)[1], device=remote(2)),
        lambda: plan.run(np.eye(4)[1], device=remote(2), shots=100, seed=0),
        lambda: plan.apply(np.eye(4)[1], device=remote(3)),
        lambda: plp.overlap_matrix(circuits, remote(2), shots=10**6, seed=0),
        lambda: plp.overlap_matrix(circuits, remote(2)),
    ):
        with pytest.raises(ValueError, match="only samples"):
            call()
    assert not jobs


def test_overlaps_from_shots_on_a_noiseless_backend():
    from qiskit_aer import AerSimulator

    device = qml.device("qiskit.remote", wires=[1, 0], backend=AerSimulator())
    found = plp.overlap_matrix([qml.RY(0.1, 0), qml.RY(1.5, 0)], device, shots=40_000)
    assert found[0, 1] == pytest.approx(np.cos(0.7), abs=0.03)


@pytest.mark.parametrize("amplify", [False, True])
def test_a_plan_for_a_line_gains_no_gate_on_manila(amplify, jobs, rng):
    rows = states(rng, 2, 4 if amplify else 32)
    plan = plp.pgm(rows, method="synthesis", coupling="line", eps=0.3)
    device = remote(5, initial_layout=list(range(5)), seed_transpiler=0)
    found = plan.run(rows[0], device=device, shots=8000, amplify=amplify).probabilities
    ((circuit,),) = jobs
    if amplify:
        assert circuit.layout.routing_permutation() == list(range(5))
        return
    preparation = plp.polar(rows[:1].T, method="synthesis", coupling="line").resources().cnots
    assert circuit.count_ops()["cx"] <= plan.resources().cnots + preparation
    counts = aer_like(backend_named("FakeManilaV2")).run(circuit, shots=8000).result().get_counts()
    expected = np.zeros(3)
    for bits, count in counts.items():
        expected[min(2, int(bits[::-1], 2))] += count / 8000
    assert total_variation(found, expected) < 0.04 and found[0] > 5 * found[1]


@pytest.mark.parametrize("name", BACKENDS)
def test_the_noise_of_each_kind_of_backend(name, rng):
    from qiskit_aer.noise import NoiseModel

    rows, backend = states(rng, 3, 8), backend_named(name)
    model = NoiseModel.from_backend(backend, readout_error=False)
    plan = plp.pgm(rows, method="synthesis", coupling="line")
    found, ideal = plan.run(rows[0], noise_model=model).probabilities, plan.exact(rows[0]).probabilities
    assert found[:3] == pytest.approx(aer_probabilities(plan, rows[0], model)[:3], abs=1e-7)
    assert 2e-3 < total_variation(found, ideal) < 0.3


@pytest.mark.parametrize("name", BACKENDS)
def test_the_same_noise_imported_by_pennylane(name, rng):
    from qiskit_aer.noise import NoiseModel

    model = NoiseModel.from_backend(backend_named(name), readout_error=False)
    # Importing all of a chip's errors takes minutes, and a pair with an error for each direction is refused.
    for errors in model._local_quantum_errors.values():
        for qubits in [each for each in errors if max(each) > 2 or (each[::-1] < each and each[::-1] in errors)]:
            del errors[qubits]
    rows = states(rng, 3, 8)
    plan = plp.pgm(rows, method="synthesis", coupling="line")
    found = plan.run(rows[0], noise_model=qml.from_qiskit_noise(model)).probabilities
    assert 2e-3 < total_variation(found, plan.exact(rows[0]).probabilities) < 0.4


def test_rules_for_both_directions_are_refused():
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_quantum_error(depolarizing_error(0.02, 2), "cx", [0, 1])
    model.add_quantum_error(depolarizing_error(0.03, 2), "cx", [1, 0])
    plan = plp.polar(qml.CNOT([0, 1]).matrix(), method="synthesis")
    with pytest.raises(ValueError, match="Aer's own NoiseModel"):
        plan.run([1, 0, 0, 0], noise_model=qml.from_qiskit_noise(model))
    single = 0.98 if plan.to_openqasm().count("cx q[0]") else 0.97
    assert plan.run([1, 0, 0, 0], noise_model=model).probabilities[0] == pytest.approx(0.25 + 0.75 * single)


@pytest.mark.filterwarnings("ignore:device is single-precision")
@pytest.mark.parametrize(
    "options", [{"name": "cirq.mixedsimulator"}, {"name": "braket.local.qubit", "backend": "braket_dm"}]
)
def test_apply_on_a_plugin_that_holds_a_density_matrix(options, rng):
    matrix, x = gaussian(rng, 4, 4), states(rng, 1, 4)[0]
    found = plp.polar(matrix, method="synthesis").apply(x, device=qml.device(**options, wires=3))
    assert found == pytest.approx(scipy_polar(matrix) @ x, abs=1e-4)


def test_the_device_check_on_a_device_that_only_samples(capsys, monkeypatch):
    from qiskit_aer import AerSimulator

    assert main(["--device", "qiskit.remote", "--check"]) == 2 and "backend" in capsys.readouterr().err

    def opened(name, wires):
        return qml.device(name, wires=wires, **({"backend": AerSimulator()} if name == "qiskit.remote" else {}))

    monkeypatch.setattr(plp.device_check, "open_device", opened)
    assert main(["--device", "qiskit.remote", "--check"]) == 0
    assert "a batch of inputs" in capsys.readouterr().out


def test_a_seeded_simulator_that_repeats_its_pieces_is_reported():
    device = remote(1, "FakeOurenseV2", simulator={"seed_simulator": 7})
    with pytest.warns(UserWarning, match="identical samples"):
        plp.pgm(np.eye(2), method="synthesis").run([0.6, 0.8], device=device, shots=4 * 8192)
