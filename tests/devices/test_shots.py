"""Mocks of vendors' services that round, limit or repeat their shots."""

import types

import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp

ROWS = np.array([[1, 0], [0.6, 0.8]])
PLAN = plp.pgm(ROWS, method="synthesis")


class Service(qml.devices.Device):
    """It samples on ``default.qubit``, and notes the shots of each task."""

    def __init__(self, wires, limits=None, lost=0, seed=None):
        super().__init__(wires=wires)
        self.tasks, self.lost, self.seed, self.rng = [], lost, seed, np.random.default_rng(0)
        if limits:
            service = types.SimpleNamespace(shotsRange=limits)
            self._device = types.SimpleNamespace(properties=types.SimpleNamespace(service=service))

    def execute(self, circuits, execution_config=None):
        self.tasks += [tape.shots.total_shots or 0 for tape in circuits]
        results = [
            qml.device("default.qubit", wires=self.wires, seed=self.seed or self.rng).execute(tape) for tape in circuits
        ]
        return tuple(result[self.lost :] for result in results)


def test_a_device_that_returns_fewer_samples():
    result = PLAN.run(ROWS, device=Service(1, lost=1), shots=1000)
    assert (result.counts.sum(axis=1) == 999).all()
    assert result.probabilities == pytest.approx(PLAN.confusion(), abs=0.04)
    opposite = plp.overlap_matrix([[1, 0], [-1, 0]], Service(2, lost=1), shots=10)
    assert opposite[0, 1].real == -1


@pytest.mark.parametrize(("shots", "tasks"), [(5000, [2000, 2000, 1000]), (2010, [1005, 1005]), (100, [100])])
def test_shots_are_split_to_fit_a_range(shots, tasks):
    device = Service(1, (100, 2000))
    assert PLAN.run(ROWS[0], device=device, shots=shots).counts.sum() == shots and device.tasks == tasks


def test_a_rare_part_of_a_mixed_input_keeps_its_weight():
    device = Service(1, (100, 2000))
    result = plp.pgm(np.eye(2), method="synthesis").run(density_matrix=np.diag([0.98, 0.02]), device=device, shots=1000)
    assert min(device.tasks) == 100 and result.counts.sum() == 1000 and 0 < result.counts[1] < 50


def test_what_the_range_forbids_is_refused_before_anything_is_sent():
    device = Service(2, (100, 2000))
    for call in (lambda: plp.overlap_matrix(ROWS, device, 500, seed=1), lambda: PLAN.run(ROWS[0], device=device)):
        with pytest.raises(ValueError, match="Pass shots and no seed"):
            call()
    for call in (lambda: plp.overlap_matrix(ROWS, device, 50), lambda: PLAN.run(ROWS[0], device=device, shots=50)):
        with pytest.raises(ValueError, match="Pass shots=100 or more"):
            call()
    assert not device.tasks
    assert plp.overlap_matrix(ROWS, device, 500) == pytest.approx(ROWS @ ROWS.T, abs=0.15)


@pytest.mark.filterwarnings("error::UserWarning")
def test_pieces_that_repeat_one_seed_are_reported():
    with pytest.warns(UserWarning, match="identical samples.*without a fixed seed"):
        PLAN.run(ROWS[0], device=Service(1, (0, 500), seed=7), shots=2000)
    assert PLAN.run(ROWS[0], device=Service(1, (0, 500)), shots=2000).counts.sum() == 2000
    certain = plp.pgm(np.eye(2), method="synthesis").run([0, 1], device=Service(1, (0, 500), seed=7), shots=2000)
    assert certain.counts[1] == 2000
