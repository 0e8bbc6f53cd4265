import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from tests.storage import samples

HERE = Path(__file__).parent
FORMATS = list(samples.OBJECTS)
STORED = {form: dict(np.load(HERE / form / "answers.npz")) for form in FORMATS}


def stored_as(ending):
    paths = [path for form in FORMATS for path in sorted((HERE / form).glob(f"*{ending}"))]
    return [(path.parent.name, path.name.removesuffix(ending)) for path in paths]


def assert_answers(form, name, thing, skipped=()):
    found = samples.answers(thing)
    stored = {key.split("/")[1]: value for key, value in STORED[form].items() if key.startswith(f"{name}/")}
    stored = {member: value for member, value in stored.items() if member not in skipped}
    assert stored
    for member, value in stored.items():
        if value.dtype.kind == "U":
            assert np.array_equal(found[member], value), member
        elif member == "resources":  # fewer gates break no promise
            *released, two_qubit_gates = found[member]
            assert released[:3] == list(value[:3]) and (released <= value[:5]).all()
            assert two_qubit_gates == (value[5] if len(value) > 5 else thing.resources().cnots)
        else:  # a layer may use another polynomial than it did, or none, which moves its output within eps
            moves = member == "output" and getattr(thing, "method", "") is None
            assert np.allclose(found[member], value, rtol=0, atol=thing.eps if moves else 1e-9), member


def our_modules(data):
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    return {text.split()[0] for text in texts if text.startswith("pl_polar")}


@pytest.mark.parametrize(("form", "name"), stored_as(".pickle"))
def test_a_pickle_gives_its_answers_and_is_stored_again_without_internal_names(form, name):
    thing = pickle.loads((HERE / form / f"{name}.pickle").read_bytes())
    assert_answers(form, name, thing)
    again = pickle.dumps(thing)
    assert our_modules(again) == {"pl_polar"}
    assert_answers(form, name, pickle.loads(again))


@pytest.mark.parametrize("form", [*FORMATS[:3], pytest.param("format_3_extended", marks=pytest.mark.slow)])
def test_the_same_calls_give_the_released_answers(form):
    for name, thing in samples.OBJECTS[form]().items():
        # A report holds seconds. What a fitted operator does outside its flagged block is no promise.
        if name.endswith("_found") and hasattr(thing, "score"):  # a later search may find another circuit
            assert thing.score >= STORED[form][f"{name}/score"] - (0.1 if name == "noisy_found" else 1e-3), name
        elif isinstance(thing, plp.OptimalMeasurementPlan):  # a quicker iteration may stop elsewhere within its tol
            released = pickle.loads((HERE / form / f"{name}.pickle").read_bytes())
            assert thing.score >= released.score - 1e-7 and thing.converged, name
        elif name not in ("report", "op_line") and not name.endswith("_found"):
            assert our_modules(pickle.dumps(thing)) == {"pl_polar"}, name
            assert_answers(form, name, thing, skipped=["device"])  # "auto" may choose another simulator


@pytest.mark.parametrize(("form", "name"), stored_as(".whole.pt"))
def test_whole_modules(form, name):
    module = torch.load(HERE / form / f"{name}.whole.pt", weights_only=False)
    assert_answers(form, name, module)
    assert our_modules(pickle.dumps(module)) == {"pl_polar"}
    torch.save(module, stream := io.BytesIO())
    again = torch.load(io.BytesIO(stream.getvalue()), weights_only=False)
    assert_answers(form, name, again)
    assert dict(again.named_parameters()).keys() == dict(module.named_parameters()).keys()


@pytest.mark.parametrize(("form", "name"), stored_as(".state.pt"))
def test_state_dicts(form, name):
    module = samples.MODULES[form](0)[name]
    module.load_state_dict(torch.load(HERE / form / f"{name}.state.pt"))
    assert_answers(form, name, module)


@pytest.mark.parametrize(
    "first",
    [
        "format_1/petz.pickle",
        "format_1/op.pickle",
        "format_1/classifier.whole.pt",
        "format_2/sklearn.pickle",
        "format_3/sequential_wide.pickle",
    ],
)
@pytest.mark.slow
def test_files_open_in_a_process_that_has_not_imported_us(first):
    load = "torch.load(file, weights_only=False)" if first.endswith(".pt") else "pickle.load(file)"
    code = f"import {load.split('.')[0]}, sys; file = open(sys.argv[1], 'rb'); print(type({load}).__name__)"
    done = subprocess.run([sys.executable, "-c", code, HERE / first], capture_output=True, text=True, check=False)
    assert done.stdout.strip() in ("RivalPlan", "PolarIsometry", "PGMClassifier", "MeasurementPlan"), done.stderr


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(plp.storage, "FORMAT", 5)
        data = pickle.dumps(plp.polar(np.eye(2)))
    with pytest.raises(pickle.UnpicklingError, match=r"format 5.*up to 4. Upgrade"):
        pickle.loads(data)


class UsersLayer(plp.nn.ProcrustesLayer):
    pass


def test_a_users_subclass_and_our_device_and_error_pickle():
    layer = pickle.loads(pickle.dumps(UsersLayer(np.eye(2), np.eye(2), qdevice=qml.device("polar.qubit"))))
    assert type(layer) is UsersLayer
    assert our_modules(pickle.dumps([layer, plp.TooLargeError("no")])) == {"pl_polar"}
