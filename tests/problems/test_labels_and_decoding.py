"""Classes of states, and the outcomes of a device's own samples."""

import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from tests.processes import one_by_one
from tests.support import born, density_matrices, projectors, states, textbook_pgm

LABELS, PRIORS = ["b", "a", "b", "c", "b", "a"], np.array([0.1, 0.2, 0.3, 0.15, 0.05, 0.2])


def mixtures(matrices):
    members = (np.array(LABELS) == np.array(["a", "b", "c"])[:, None]) * PRIORS
    return np.tensordot(members / members.sum(axis=1, keepdims=True), matrices, 1), members.sum(axis=1)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("form", ["rows", "dependent rows", "matrices", "circuits"])
def test_a_class_is_the_mixture_of_its_states(form, power, rng):
    given = density_matrices(rng, 6, 4, 2) if form == "matrices" else states(rng, 6, 2 if "dependent" in form else 4)
    matrices = given if form == "matrices" else projectors(given)
    if form == "circuits":
        given = [qml.MottonenStatePreparation(row, ["x", "y"]) for row in given]
    classes, priors = mixtures(matrices)
    plan, povm = plp.pgm(given, PRIORS, labels=LABELS, power=power), textbook_pgm(classes, priors, power)
    assert plan.classes.tolist() == ["a", "b", "c"]
    assert plan.priors == pytest.approx(priors)
    assert plan.confusion() == pytest.approx(born(povm, classes), abs=1e-9)
    assert plan.guess_probability == pytest.approx(priors @ np.diag(born(povm, classes)))
    assert plan.run(density_matrix=classes).probabilities == pytest.approx(born(povm, classes), abs=2e-6)
    if power == 1:
        best = plp.optimal_measurement(given, PRIORS, labels=LABELS, method="shortest")
        assert best.score == pytest.approx(plp.optimal_measurement(classes, priors).score, abs=1e-6)
        short = best.shorten(max_cnots=1)
        assert short.run(density_matrix=classes).probabilities == pytest.approx(short.confusion(), abs=1e-9)


def test_labels_that_only_reorder_the_states(rng):
    rows = states(rng, 3, 4)
    plan, plain = (
        plp.optimal_measurement(rows, [0.2, 0.3, 0.5], labels=[2, 0, 1]),
        plp.optimal_measurement(rows[[1, 2, 0]], [0.3, 0.5, 0.2]),
    )
    assert plan.confusion() == pytest.approx(plain.confusion(), abs=1e-4)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0, 1], "labels must hold one label for each of the 3"),
        ([0, np.nan, 1], "labels holds NaN"),
        (["a", np.nan, "b"], "NaN"),
    ],
)
def test_bad_labels_are_named(labels, message):
    with pytest.raises(ValueError, match=message):
        plp.pgm(np.eye(3), labels=labels)


@pytest.mark.parametrize(
    "method", ["qsvt", "preconditioned", "synthesis", "sequential", "fitted", "unambiguous", "petz"]
)
def test_decoding_a_qnodes_samples_agrees_with_run(method, rng):
    *circuits, outside = one_by_one(qml.AngleEmbedding(rng.uniform(0, 3, (4, 3)), ["a", "b", "c"]))
    special = {
        "fitted": lambda: plp.pgm(circuits).shorten(max_cnots=2),
        "unambiguous": lambda: plp.unambiguous_measurement(circuits),
        "petz": lambda: plp.baselines.petz_pgm([qml.RX(angle, "a") for angle in (0, 2, 4)], eps=0.3),
    }
    plan = special.get(method, lambda: plp.pgm(circuits, method=method, eps=0.01))()

    outside = [qml.RY(1, "a")] if method == "petz" else outside

    @qml.set_shots(20_000)
    @qml.qnode(qml.device("lightning.qubit", seed=1))
    def sampled():
        qml.apply(outside[0])
        plan.op()
        return qml.sample(wires=plan.wires), qml.counts(wires=plan.wires)

    bits, counts = sampled()
    expected = plan.run(outside[0]).probabilities
    assert np.bincount(plan.decode(bits), minlength=4) / 20_000 == pytest.approx(expected, abs=0.015)
    assert plan.decode(counts) / 20_000 == pytest.approx(expected, abs=0.015)
    assert np.array_equal(plan.decode(bits.reshape(4, -1, len(plan.wires))).ravel(), plan.decode(bits))
    assert np.array_equal(plan.decode(["".join(map(str, row)) for row in bits[:9]]), plan.decode(bits[:9]))
    assert plan.decode(bits[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([[0, 1, 0]], "must have 2 columns"),
        ([[1, -1]], "must hold bits"),
        ({"010": 3}, "strings of 2 bits"),
        ({"01": -1}, "01"),
    ],
)
def test_bad_samples_are_named(samples, message):
    with pytest.raises(ValueError, match=message):
        plp.pgm(np.eye(4), method="synthesis").decode(samples)
