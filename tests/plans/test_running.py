"""Noise, threads, seeds, composition and size."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from distributed import Client

import pl_polar as plp
from tests.support import distance, flagged_block, states


def test_noise_reaches_every_cnot(rng):
    plan, hits = plp.pgm(states(rng, 2, 2), eps=0.3), []
    model = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: hits.append(qml.BitFlip(0.01, op.wires[1]))})
    noisy = qml.add_noise(qml.device("default.mixed", wires=plan.wires), model)

    @partial(qml.add_noise, noise_model=model)
    @qml.qnode(qml.device("default.mixed", wires=plan.wires))
    def circuit():
        plan.gates()
        return qml.probs(plan.flag_wires + plan.output_wires)

    found = []
    for run in (
        lambda: plan.run([1, 0], noise_model=model).probabilities,
        lambda: plan.run([1, 0], device=noisy).probabilities,
        circuit,
    ):
        hits.clear()
        found.append(run()[:2])
        assert len(hits) == plan.resources().cnots
    assert (
        found[0] == pytest.approx(found[1]) == found[2]
        and distance(found[0], plan.predict([1, 0]).probabilities[:2]) > 0.01
    )


def test_the_estimator_counts_our_cnots(rng):
    plan = plp.pgm(states(rng, 4, 8), eps=1e-3)
    assert qml.estimator.estimate(plan.op()).gate_counts["CNOT"] == plan.resources().cnots
    circuit = qml.QNode(lambda: (plan.op(), qml.probs())[1], qml.device("lightning.qubit", wires=plan.wires))
    for level in ("top", "device"):
        assert qml.specs(circuit, level=level)().resources.gate_types["CNOT"] == plan.resources().cnots


def test_samples_on_dask_are_independent_unless_seeded():
    plan, x = plp.pgm([[1, 0], [0.6, 0.8]], method="synthesis"), np.ones((32, 2))
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        run = partial(plan.run, x, shots=1000, executor=client.get_executor())
        first, second = run().counts[:, 0], run().counts[:, 0]
        assert len(set(first)) > 8 and (first != second).any()
        assert np.array_equal(run(seed=1).counts, plan.run(x, shots=1000, seed=1).counts)


def test_threads_that_plan_and_run_at_once():
    def work(angle):
        def prepare():
            qml.RY(angle, 0)
            time.sleep(0.002)
            qml.RZ(angle, 0)

        plan = plp.pgm([qml.tape.make_qscript(qml.Identity)(0), prepare], eps=1e-3)
        return plan.run(prepare, device="default.qubit").probabilities[1]

    angles = np.linspace(1, 3, 16)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(work, angles, timeout=120))
    assert found == pytest.approx((1 + np.sin(angles / 2)) / 2, abs=1e-3)


def test_seeded_shots_are_the_same_on_every_simulator(device):
    run = partial(plp.pgm(np.eye(3)).run, [0, 0.6, 0.8], shots=1000, seed=0)
    assert np.array_equal(run(device=device).counts, run(device="default.mixed").counts)


def test_plans_compose_on_their_own_work_wires(rng):
    first, second = (plp.procrustes(states(rng, 2, 4), states(rng, 2, 4), eps=1e-4) for _ in range(2))
    placed = [first.on([5, 2], "a"), second.on([5, 2], range(10, 20))]
    both = plp.ops.gates.circuit.Circuit([plan.op() for plan in placed])
    assert distance(flagged_block(both, [5, 2], [5, 2], "polar.qubit"), second.matrix() @ first.matrix()) <= 2e-4
    for arguments, words in [(([0], "w"), "takes 2"), (([0, 1], [2]), "needs 3"), (([0, 1], [1, 2, 3]), "both hold")]:
        with pytest.raises(ValueError, match=words):
            first.on(*arguments)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", ["procrustes", "pgm"])
def test_a_qnode_that_will_take_minutes_says_so(problem, rng):
    plan = (
        plp.pgm(states(rng, 16, 2048)) if problem == "pgm" else plp.procrustes(states(rng, 64, 16), states(rng, 64, 16))
    )

    def circuit():
        plan.op()
        return qml.expval(qml.Z(0))

    qml.QNode(circuit, qml.device("polar.qubit"))()
    with pytest.raises(UserWarning, match=r"method=.*polar\.qubit.*fast=True"):
        qml.QNode(circuit, qml.device("lightning.qubit"))()


def test_very_many_shots_are_drawn_in_little_memory():
    assert plp.pgm(np.eye(2)).run([0.6, 0.8], shots=10**9).probabilities == pytest.approx([0.36, 0.64, 0], abs=1e-3)


def test_what_cannot_fit_is_refused_at_once(rng):
    with pytest.raises(plp.TooLargeError, match="in pieces"):
        plp.pgm(states(rng, 40_000, 2)).predict(np.ones((10**6, 2)))
    with pytest.raises(plp.TooLargeError, match="entries"):
        plp.polar([[1] * 5000] * 5000)


def test_the_povm_of_very_many_states(rng):
    assert plp.pgm(states(rng, 100_000, 2)).povm().sum(axis=0) == pytest.approx(np.eye(2))


@pytest.mark.filterwarnings("error")
def test_a_long_optimisation_says_so_first(rng):
    with pytest.raises(UserWarning, match=r"minutes\. pgm\(power=2\)"):
        plp.optimal_measurement(states(rng, 1500, 1500))
