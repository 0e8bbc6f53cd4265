import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn import datasets
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

import pl_polar as plp
from pl_polar.sklearn import PGMClassifier
from tests.benchmarks.classifier import DATA, accuracy
from tests.support import born, projectors, textbook_pgm


@pytest.mark.slow
def test_it_passes_every_check_of_scikit_learn():
    done = subprocess.run(
        [sys.executable, __file__],
        env=os.environ | {"SCIPY_ARRAY_API": "1", "PYTHONPATH": str(Path(__file__).parents[1])},  # or one is skipped
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.strip() == "{'passed'}", done.stderr


@pytest.mark.slow
def test_it_is_within_a_point_of_an_svm():
    behind = [accuracy(SVC(), load) - accuracy(PGMClassifier(), load) for load in DATA.values()]
    assert np.mean(behind) <= 0.01 and max(behind) <= 0.025


@pytest.mark.parametrize("method", ["shortest", "qsvt", "preconditioned"])
@pytest.mark.parametrize("options", [{}, {"class_weight": "balanced", "offset": 0.5}, {"cutoff": 0.25}])
def test_the_circuit_gives_predict_proba(method, options, rng):
    samples, unseen = rng.normal(size=(5, 2)), rng.normal(size=(3, 2))
    classifier = PGMClassifier(copies=2, **options).fit(samples, ["b", "a", "b", "c", "b"])
    found = classifier.plan(method=method, eps=1e-8).run(classifier.encode(unseen), device="lightning.qubit")
    conclusive = found.probabilities[:, :-1] / found.success_probability[:, None]
    assert conclusive == pytest.approx(classifier.predict_proba(unseen), abs=1e-6)


def test_it_is_the_textbook_measurement_of_the_copies(rng):
    samples, labels = rng.normal(size=(9, 2)), np.arange(9) % 2
    rows = np.column_stack([samples, np.full(9, np.sqrt(np.mean(np.sum(samples**2, axis=1))))])
    matrices = projectors(np.stack([np.kron(row, row) / (row @ row) for row in rows]))
    povm = textbook_pgm([matrices[labels == k].mean(axis=0) for k in (0, 1)], [5 / 9, 4 / 9])
    assert PGMClassifier(2).fit(samples, labels).predict_proba(samples) == pytest.approx(born(povm, matrices)[:, :2])


def test_frames_and_strings_in_a_grid_search():
    iris = datasets.load_iris(as_frame=True)
    names = iris.target_names[iris.target]
    search = GridSearchCV(make_pipeline(StandardScaler(), PGMClassifier()), {"pgmclassifier__copies": [1, 4]})
    best = pickle.loads(pickle.dumps(search.fit(iris.data, names).best_estimator_))
    assert best[-1].copies == 4 and best.score(iris.data, names[:, None]) > 0.95


def test_bad_input_is_named_and_leaves_the_fit_whole():
    classifier = PGMClassifier().fit([[0], [1]], ["a", "b"])
    with pytest.raises(plp.TooLargeError, match="10,000"):
        classifier.fit(np.ones((10_001, 20)), np.arange(10_001) % 2)
    for name, value in {"copies": 0, "offset": "mean", "cutoff": 2}.items():
        with pytest.raises(ValueError, match=name):
            PGMClassifier(**{name: value}).fit([[0], [1]], [0, 1])
    assert classifier.predict([[2]]).tolist() == ["b"]


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # only now, since an old Matplotlib warns as it is imported
    print({result["status"] for result in check_estimator(PGMClassifier())})


@pytest.mark.parametrize("count", [60, 20_000])
def test_many_samples_are_fitted_in_the_space_of_their_copies(count):
    rng = np.random.default_rng(0)
    samples, weights = rng.normal(size=(count, 2)), rng.random(count)
    labels = np.arange(count) * (np.arange(count) < 2) + 2 * (samples[:, 0] * samples[:, 1] > 0)
    classifier = plp.sklearn.PGMClassifier(copies=2, offset=1.0).fit(samples, labels, weights)
    units = np.column_stack([samples, np.ones(count)])
    copies = np.einsum("ka,kb->kab", units, units).reshape(count, 9) / np.sum(units**2, axis=1, keepdims=True)
    mixtures = np.array([(copies.T * weights * (labels == label)) @ copies for label in classifier.classes_])
    values, vectors = np.linalg.eigh(mixtures.sum(axis=0))
    whitened = copies[:5] @ (vectors[:, -6:] / np.sqrt(values[-6:])) @ vectors[:, -6:].T
    wanted = np.einsum("ka,cab,kb->kc", whitened, mixtures, whitened)
    assert classifier.predict_proba(samples[:5]) == pytest.approx(wanted, abs=1e-9)
