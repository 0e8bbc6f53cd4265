import copy
import io

import numpy as np
import pennylane as qml
import pytest
import torch

from pl_polar import nn
from tests.support import distance, gaussian, scipy_polar


@pytest.mark.parametrize("qdevice", [None, "auto", "lightning.qubit", "default.qubit", "default.mixed"])
def test_it_applies_the_isometry_on_any_device(qdevice, rng):
    inputs, outputs, x = np.eye(2) + 0.2 * gaussian(rng, 2, 2), gaussian(rng, 2, 3), gaussian(rng, 1, 2, 2)
    x[0, 1] = 0
    found = nn.ProcrustesLayer(inputs, outputs, qdevice=qdevice, eps=1e-2)(torch.tensor(x))
    assert distance(found[0].numpy(), x[0] @ scipy_polar(outputs.T @ inputs.conj()).T) <= 1e-2 * np.linalg.norm(x)


def test_the_forward_pass_executes_the_circuit():
    device = qml.device("lightning.qubit")
    with qml.Tracker(device) as tracker:
        nn.ProcrustesLayer(np.eye(2), np.eye(2), qdevice=device)(torch.ones(3, 2))
    assert tracker.totals["executions"] == 3


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64, torch.complex128])
def test_it_keeps_the_callers_precision(dtype):
    x = torch.ones(2, dtype=dtype)
    assert nn.ProcrustesLayer(np.eye(2), np.eye(2))(x).dtype == dtype
    assert nn.ProcrustesLayer(np.eye(2), 1j * np.eye(2))(x).dtype == torch.promote_types(dtype, torch.complex64)


@pytest.mark.filterwarnings("error")
def test_to_keeps_imaginary_parts():
    layer = torch.nn.Sequential(nn.ProcrustesLayer(torch.nn.Parameter(torch.eye(2)), 1j * np.eye(2)))
    assert layer.to(torch.float32)[0].outputs.dtype == torch.complex64
    assert (layer.double()[0].inputs.dtype, layer[0].outputs.dtype) == (torch.float64, torch.complex128)
    assert layer(torch.tensor([1.0, 0])).numpy(force=True) == pytest.approx([1j, 0], abs=1e-6)


@pytest.mark.parametrize(("count", "real"), [(4, True), (2, False)])
def test_gradients_reach_the_input_and_the_data(count, real, rng):
    arrays = [gaussian(rng, 2, 3), gaussian(rng, count, 3), gaussian(rng, count, 4)]
    tensors = [torch.tensor(array.real if real else array, requires_grad=True) for array in arrays]
    layer = nn.ProcrustesLayer(*tensors[1:], eps=1e-10, qdevice=None)
    assert torch.autograd.gradcheck(layer, tensors, eps=1e-4, atol=1e-5)


def test_the_gradient_in_x_is_the_circuits_even_at_a_loose_eps(rng):
    layer = nn.ProcrustesLayer(*rng.normal(size=(2, 3, 2)), eps=0.3, qdevice="lightning.qubit")
    assert torch.autograd.gradcheck(layer, torch.tensor(rng.normal(size=(1, 2)), requires_grad=True))


def test_it_replans_only_when_the_data_changes():
    inputs = torch.nn.Parameter(torch.eye(2))
    layer = nn.ProcrustesLayer(inputs, [[0, 1], [2, 0]])
    plan = layer.plan
    layer(torch.tensor([1.0, 2.0])).sum().backward()
    assert layer.plan is plan
    assert list(layer.parameters()) == [inputs] and inputs.grad.abs().max() > 0.1
    inputs.data[0, 0] = -1
    assert layer(torch.tensor([1.0, 0])).tolist() == pytest.approx([0, -1], abs=1e-5)


def test_state_dict_round_trip(rng):
    first, x = (
        nn.ProcrustesLayer(gaussian(rng, 3, 2), gaussian(rng, 3, 2)),
        torch.ones(2, dtype=torch.float64),
    )
    mine = torch.tensor(gaussian(rng, 3, 2))
    kept, second, stream = mine.clone(), nn.ProcrustesLayer(mine, mine), io.BytesIO()
    torch.save(first.state_dict(), stream)
    second.load_state_dict(torch.load(io.BytesIO(stream.getvalue())))
    assert set(first.state_dict()) == {"inputs", "outputs"}
    assert torch.allclose(second(x), first(x)) and torch.allclose(copy.deepcopy(first)(x), first(x))
    assert torch.equal(mine, kept)


def test_loading_complex_data_into_a_real_layer_loses_nothing():
    layer = nn.ProcrustesLayer(np.eye(2), np.eye(2))
    layer.load_state_dict(nn.ProcrustesLayer(np.eye(2), 1j * np.eye(2)).state_dict())
    assert layer(torch.tensor([1.0, 0])).numpy() == pytest.approx([1j, 0], abs=1e-6)


def test_an_encoder_trains_end_to_end(rng):
    torch.manual_seed(0)
    features, targets = torch.tensor(rng.normal(size=(2, 6, 4)), dtype=torch.float32)
    encoder = torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.Tanh(), torch.nn.Linear(8, 4))
    layer = nn.ProcrustesLayer(encoder(features), targets, eps=1e-3)
    optimiser, losses = torch.optim.Adam(encoder.parameters(), lr=0.05), []
    for _ in range(40):
        optimiser.zero_grad()
        codes = encoder(features)
        loss = ((layer(codes, inputs=codes) - targets) ** 2).mean()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] / 3
