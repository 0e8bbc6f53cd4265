import datetime
import io
import zoneinfo

import numpy as np
import pandas
import pandas as pd
import pytest
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import pl_polar as plp
from pl_polar import nn
from tests.support import born, projectors, textbook_pgm


@pytest.fixture
def small(rng):
    return rng.normal(size=(7, 3)), ["b", "a", "b", "c", "a", "b", "c"]


def test_digits():
    train, test, known, wanted = train_test_split(*load_digits(return_X_y=True), test_size=0.5, random_state=0)
    assert nn.PGMClassifier().fit(train, known).score(test, wanted) >= 0.92
    plan = nn.PGMClassifier(eps=1e-3).fit(train, known).plan
    assert plan.degree > 10_000
    ran = plan.run(test[:2], device="polar.qubit").probabilities
    assert ran == pytest.approx(plan.predict(test[:2]).probabilities, abs=1e-9)


def test_the_circuit_gives_the_textbook_probabilities(small):
    samples, labels = small
    matrices = projectors(samples / np.linalg.norm(samples, axis=1, keepdims=True))
    classes = [matrices[np.array(labels) == label].mean(axis=0) for label in "abc"]
    expected = born(textbook_pgm(classes, np.array([2, 3, 2]) / 7), matrices)[:, :-1]
    computed, ran = (nn.PGMClassifier(qdevice=device).fit(*small) for device in (None, "lightning.qubit"))
    assert computed.classes_.tolist() == ["a", "b", "c"]
    assert computed(samples).numpy() == pytest.approx(expected, abs=1e-12)
    assert ran(samples).numpy() == pytest.approx(ran.plan.predict(samples).probabilities[:, :-1], abs=1e-10)
    assert ran(samples).numpy() == pytest.approx(expected, abs=1e-6)
    assert computed(torch.ones(2, 3)).dtype == torch.float32


@pytest.mark.parametrize("labels", [[(1, 2), (0, 5)], torch.tensor([7, -1]), [True, False], np.array([2.5, 0.5])])
def test_any_labels(labels):
    classifier = nn.PGMClassifier().fit([[1, 0, 0], [0, 1, 0]], labels)
    assert classifier.score([[2, 0.1, 0], [0, 1, 0]], labels) == 1
    assert classifier([[0, 1, 1]])[0].tolist() == pytest.approx([0.5, 0], abs=1e-6)


def test_gradients_reach_the_input_and_the_fitted_samples(small):
    samples, x = (torch.tensor(rows, requires_grad=True) for rows in (small[0], small[0][:2] + 0.3))
    assert torch.autograd.gradcheck(
        lambda samples, x: nn.PGMClassifier(eps=1e-10).fit(samples, small[1])(x), (samples, x), eps=1e-4
    )


def test_a_new_classifier_loads_a_fitted_one(small):
    fitted, fresh, stream = nn.PGMClassifier().fit(*small), nn.PGMClassifier(), io.BytesIO()
    torch.save(fitted.state_dict(), stream)
    fresh.load_state_dict(torch.load(io.BytesIO(stream.getvalue())))
    assert fresh.classes_.tolist() == ["a", "b", "c"]
    assert torch.equal(fresh(small[0]), fitted(small[0]))


def test_bad_input_is_named_and_leaves_the_fit_whole(small):
    with pytest.raises(ValueError, match="fit"):
        nn.PGMClassifier()([[1, 0]])
    classifier = nn.PGMClassifier().fit(*small)
    before = classifier(small[0])
    for samples, labels, words in [
        ([[1, 0], [0, 0]], [0, 1], r"X\[1\] is all zeros"),
        (np.eye(2), [0], "y must hold one label for each of the 2"),
        (np.eye(2), [0, "a"], "y must hold labels that sort"),
        (np.eye(2), {"a": 0, "b": 1}, "y must be a sequence"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            classifier.fit(samples, labels)
    with pytest.raises(ValueError, match=r"X\[0\] is all zeros"):
        classifier(np.zeros((1, 3)))
    assert torch.equal(classifier(small[0]), before)


def test_labels_as_a_column_and_as_dates():
    dates = np.array(["2026-01-02", "2025-01-02"], dtype="datetime64[ns]")
    for labels in (np.array([3, 1]), np.array(["b", "a"]), dates):
        for given in (labels[:, None], pd.Series(labels), pd.DataFrame({"y": labels})):
            classifier, twin, stream = nn.PGMClassifier().fit(np.eye(2), given), nn.PGMClassifier(), io.BytesIO()
            torch.save(classifier.state_dict(), stream)
            twin.load_state_dict(torch.load(io.BytesIO(stream.getvalue())))
            assert (twin.predict(np.eye(2)) == labels).all()
            assert classifier.score(np.eye(2), given) == 1


TIMES = pandas.Series(pandas.to_datetime(["2020-01-01 10:00", "2021-07-01 10:00"]))


@pytest.mark.parametrize(
    "labels",
    [
        TIMES.dt.tz_localize("Europe/Paris"),
        TIMES.dt.tz_localize(datetime.UTC),
        [datetime.datetime(2020, month, 1, tzinfo=zoneinfo.ZoneInfo("Asia/Tokyo")) for month in (1, 2)],
        [(np.int64(1), np.str_("a")), (np.int64(2), np.float32(0.5))],
        [(time, time - TIMES[0]) for time in TIMES],
        TIMES.dt.to_period("M"),
        pandas.cut(pandas.Series([1, 5]), [0, 2, 6]),
    ],
    ids=["zone", "UTC", "datetime", "tuples", "tuples of times", "periods", "intervals"],
)
def test_labels_load_under_torchs_default(labels):
    fitted = plp.nn.PGMClassifier().fit(np.eye(2), labels)
    torch.save(fitted.state_dict(), stream := io.BytesIO())
    fresh = plp.nn.PGMClassifier().fit(np.eye(2), [0, 1])
    fresh.load_state_dict(torch.load(io.BytesIO(stream.getvalue())))
    assert list(fresh.classes_) == list(labels)
