import pickle

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import torch

import pl_polar as plp
from pl_polar.compiler.fitting.packing import padded_to_lanes
from pl_polar.compiler.shortening.vectors.channels import Channel, Recovery
from tests import codes
from tests.codes import after, fidelity_by_running, multiplied_out, random_kraus
from tests.support import gaussian, slow, states, unitary

METHODS = ["shortest", "synthesis", "qsvt"]


def mixed(rng, size):
    root = gaussian(rng, size, size)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def unnormalised(result):
    return result.density_matrix * result.success_probability


def choi(kraus):
    rows = np.reshape(kraus, (len(kraus), -1))
    return rows.T @ rows.conj() / np.shape(kraus)[2]


@pytest.mark.parametrize("seed", [seed if seed < 10 else slow(seed) for seed in range(30)])
def test_a_random_channel(seed):
    rng, size = np.random.default_rng(seed), 2 + 2 * (seed % 2)
    kraus, rho = random_kraus(rng, rng.integers(1, size**2 + 2), size, size), mixed(rng, size)
    assert (plan := plp.channel(kraus)).score == pytest.approx(1) and not plan.flag_wires
    assert plan.run(density_matrix=rho).density_matrix == pytest.approx(after(kraus, rho), abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "scale"),
    [((3, 3, 2), 1), ((2, 2, 5), 0.8), ((1, 3, 3), 1), ((3, 1, 3), 1), ((1, 2, 8), 0.5), ((2, 3, 1), 1)],
)
def test_any_dimensions_and_a_remainder(shape, scale, method, rng):
    kraus = scale * np.linalg.svd(gaussian(rng, shape[0] * shape[1], shape[2]), full_matrices=False)[0]
    kraus = (kraus @ unitary(rng, shape[2])[: kraus.shape[1]]).reshape(shape)
    plan, rho = pickle.loads(pickle.dumps(plp.channel(kraus, method=method, eps=1e-9))), mixed(rng, shape[2])
    assert plan.kraus()[: len(kraus)] == pytest.approx(kraus, abs=1e-8) and plan.score == pytest.approx(1)
    for result in (plan.run(density_matrix=rho), plan.predict(density_matrix=rho), plan.exact(density_matrix=rho)):
        assert unnormalised(result) == pytest.approx(after(kraus, rho), abs=1e-8)
        assert result.probabilities[:-1] == pytest.approx(after(kraus, rho).diagonal().real, abs=1e-8)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "default.mixed", "polar.qubit"])
@pytest.mark.parametrize("kind", ["synthesis", "qsvt", "short", "line"])
def test_runs_and_qnodes_agree_on_the_three_kinds_of_wire(kind, device, rng):
    kraus, (x,) = 0.9 * random_kraus(np.random.default_rng(1), 2, 2, 2), states(rng, 1, 2)
    plan = plp.channel(
        kraus, method="qsvt" if kind == "qsvt" else "synthesis", coupling="line" if kind == "line" else None
    )
    plan = (plan.shorten(max_cnots=3) if kind == "short" else plan).on(["in"], "w")
    wanted = after(plan.kraus() if kind == "short" else kraus, np.outer(x, x.conj()))
    assert sorted([*plan.flag_wires, *plan.output_wires, *plan.discarded_wires]) == sorted(plan.wires)

    @qml.qnode(qml.device(device, wires=plan.wires))
    def circuit():
        qml.StatePrep(x, plan.input_wires)
        plan.op()
        return qml.density_matrix(plan.flag_wires + plan.output_wires)

    assert circuit()[:2, :2] == pytest.approx(wanted, abs=1e-6)
    assert unnormalised(plan.run(x, device=device)) == pytest.approx(wanted, abs=1e-6)
    counts = plan.run(x, device=device, shots=4000).counts
    assert counts[:2] / 4000 == pytest.approx(wanted.diagonal().real, abs=0.05)


def test_the_discarded_wires_give_the_instrument_and_amplification_ignores_them(rng):
    kraus, (x,) = 0.6 * random_kraus(rng, 3, 2, 2), states(rng, 1, 2)
    plan = plp.channel(kraus)

    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        qml.StatePrep(x, plan.input_wires)
        plan.gates()
        return qml.probs(plan.flag_wires + plan.discarded_wires)

    assert circuit()[:3] == pytest.approx(np.linalg.norm(kraus @ x, axis=1) ** 2)
    amplified = plan.run(x, amplify=True)
    assert amplified.success_probability == pytest.approx(1, abs=1e-5)
    assert amplified.density_matrix == pytest.approx(after(kraus, np.outer(x, x.conj())) / 0.36, abs=1e-5)
    assert plan.fidelities([x], [[0, 1]]) == pytest.approx(np.sum(np.abs(kraus @ x)[:, 1] ** 2))
    for member in (lambda: amplified.state, lambda: plan.exact(x).amplitudes, lambda: plan.apply(x)):
        with pytest.raises(ValueError, match="density_matrix"):
            member()
    assert not plp.polar(np.eye(2)).discarded_wires


def test_a_list_of_channels_and_gates_acts_in_order_on_its_sorted_wires(rng):
    ops = [
        qml.AmplitudeDamping(0.3, "b"),
        qml.CNOT(["b", "a"]),
        qml.BitFlip(0, "a"),
        qml.PhaseFlip(torch.tensor(0.25), "a"),
    ]
    plan, (x,) = plp.channel(ops), states(rng, 1, 4)
    tape = qml.tape.QuantumScript(
        [qml.StatePrep(x, ["a", "b"]), *ops[:3], qml.PhaseFlip(0.25, "a")], [qml.density_matrix(["a", "b"])]
    )
    mirrored = plp.channel(ops, wire_order=["b", "a"]).run(x[[0, 2, 1, 3]]).probabilities
    assert mirrored[[0, 2, 1, 3, 4]] == pytest.approx(plan.run(x).probabilities)
    assert plan.input_wires.tolist() == ["a", "b"] and len(plan.discarded_wires) == 2
    assert plan.run(x).density_matrix == pytest.approx(qml.execute([tape], qml.device("default.mixed"))[0], abs=1e-9)


def test_damping_is_short_in_any_kraus_basis(rng):
    assert plp.channel(qml.AmplitudeDamping(0.3, 0)).resources().cnots <= 2
    damping = multiplied_out([qml.AmplitudeDamping(0.3, 0), qml.AmplitudeDamping(0.2, 1)])
    short = plp.channel(np.tensordot(unitary(rng, 6)[:, :4], damping, 1)).shorten()
    assert short.resources().cnots <= 4 and choi(short.kraus()) == pytest.approx(choi(damping), abs=1e-9)


def test_the_score_of_a_short_channel_is_uhlmanns_fidelity_with_the_remainder_as_a_level(rng):
    kraus = random_kraus(rng, 2, 2, 2) @ np.diag([0.9, 0.6])
    short = plp.channel(kraus).shorten(max_cnots=2)

    def root(kraus):
        rest = np.eye(2) - after(kraus.conj().swapaxes(1, 2), np.eye(2))
        values, vectors = np.linalg.eigh(scipy.linalg.block_diag(choi(kraus), rest.T / 2))
        return (vectors * np.sqrt(np.abs(values))) @ vectors.conj().T

    assert short.score == pytest.approx(np.linalg.norm(root(kraus) @ root(short.kraus()), "nuc") ** 2, abs=1e-6)
    assert 0.8 < short.score < 1 and short.loss == pytest.approx(1 - short.score)


@pytest.mark.parametrize("kind", [Channel, Recovery])
def test_the_compiled_scores_and_the_residual_against_finite_differences(kind, rng):
    goal = kind(np.eye(16, 3, dtype=complex), 0.8 * random_kraus(rng, 3, 3, 3), 4)
    output, change, objective = unitary(rng, 16)[:, :3], 1e-6 * gaussian(rng, 16, 3), goal.objective()
    value = objective.score(
        padded_to_lanes(output), back := padded_to_lanes(0 * output), objective.data, objective.table, 1.0
    )
    assert value == pytest.approx(goal.score(output))
    assert goal.score(output + change) - goal.score(output - change) == pytest.approx(
        2 * np.vdot(back[:, :3], change).real, rel=1e-5
    )
    if kind is Channel:
        residual = goal.residual(output)
        difference = residual.value((output + change).T) - residual.value((output - change).T)
        assert difference == pytest.approx(2 * residual.derivatives(output.T, change.T[None])[0], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", codes.TABLE)
def test_known_recoveries(name):
    code, noise, *figures = codes.TABLE[name]
    for plan, figure in zip((plp.petz_recovery(noise, code), plp.optimal_recovery(noise, code)), figures, strict=True):
        assert plan.score == pytest.approx(figure, abs=1e-6)
        assert fidelity_by_running(plan, multiplied_out(noise), code) == pytest.approx(figure, abs=1e-6)


def test_leungs_code_at_small_damping():
    noise = codes.on_each(qml.AmplitudeDamping, 1e-3, codes.LEUNG)
    assert (1 - plp.petz_recovery(noise, codes.LEUNG).score) * 1e6 == pytest.approx(1.75, abs=0.01)
    assert (1 - plp.optimal_recovery(noise, codes.LEUNG, tol=1e-10).score) * 1e6 == pytest.approx(1.25, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("recovery", [plp.petz_recovery, plp.optimal_recovery])
def test_a_code_that_corrects_its_noise_and_an_input_that_it_cannot_produce(recovery, method):
    kraus = [np.sqrt(p) * qml.matrix(op, range(3)) for p, op in ((0.7, qml.I(0)), (0.2, qml.X(0)), (0.1, qml.X(2)))]
    plan = recovery(kraus, codes.REPETITION, method=method)
    assert (plan.score, fidelity_by_running(plan, kraus, codes.REPETITION)) == pytest.approx((1, 1), abs=1e-5)
    assert plan.run(np.eye(8)[0b010]).success_probability < 1e-9 and plan.flag_wires


def test_the_petz_map_restores_its_prior_and_is_the_pgm_of_a_classical_input(rng):
    rows, priors = states(rng, 3, 4), np.array([0.5, 0.3, 0.2])
    plan = plp.petz_recovery(rows[:, :, None] * np.eye(3)[:, None], prior=np.diag(priors))
    assert plan.run(rows).probabilities == pytest.approx(plp.pgm(rows, priors).run(rows).probabilities, abs=1e-6)
    kraus, prior = random_kraus(rng, 2, 3, 2), mixed(rng, 2)
    plan = plp.petz_recovery(kraus, prior=prior)
    assert plan.run(density_matrix=after(kraus, prior)).density_matrix == pytest.approx(prior)
    assert plan.score == pytest.approx(fidelity_by_running(plan, kraus, np.eye(2), prior))
    short = plan.shorten(max_cnots=2)
    assert short.score == pytest.approx(fidelity_by_running(short, kraus, np.eye(2), prior))


@pytest.mark.parametrize("seed", [seed if seed < 4 else slow(seed) for seed in range(30)])
def test_the_optimum_and_its_certificate_against_cvxpy(seed):
    rng = np.random.default_rng(seed)
    size, outputs = rng.integers(3, 9, 2)
    code, kraus = unitary(rng, size)[: rng.integers(2, 4)], random_kraus(rng, rng.integers(3, 7), outputs, size)
    plan, best = plp.optimal_recovery(kraus, code), codes.cvxpy_optimum(kraus, code)
    assert plan.converged and plan.score == pytest.approx(best, abs=1e-6)
    with pytest.warns(UserWarning, match="max_iterations=1"):
        early = plp.optimal_recovery(kraus, code, max_iterations=1)
    assert early.score < best <= early.score + early.optimality_gap and not early.converged


@pytest.mark.parametrize(
    ("name", "budget", "least"), [("repetition, flips", 6, 0.972 - 1e-7), slow("Leung, damping", 11, 0.985)]
)
def test_short_decoders(name, budget, least):
    code, noise, _, best = codes.TABLE[name]
    short = plp.optimal_recovery(noise, code).shorten(max_cnots=budget)
    assert short.resources().cnots <= budget and short.optimality_gap == pytest.approx(best - short.score, abs=1e-6)
    assert least <= short.score == pytest.approx(fidelity_by_running(short, multiplied_out(noise), code))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_short_decoder_for_weak_noise_is_no_matter_of_luck(seed):
    """Without correction the loss is of the order of the damping, and with it of the order of its square."""
    plan = plp.optimal_recovery(codes.on_each(qml.AmplitudeDamping, 0.02, codes.LEUNG), codes.LEUNG)
    assert 1 - plan.shorten(max_cnots=11, seed=seed).score < 2 * 0.02**2


@pytest.mark.slow
def test_a_decoder_on_a_device():
    code, noise, _, _ = codes.TABLE["repetition, flips"]
    hardware = plp.Hardware([(0, 1), (1, 2), (2, 3)], entangler="CZ", gate_error=0.002)
    short = plp.petz_recovery(noise, code).shorten(hardware=hardware)
    found = fidelity_by_running(short, multiplied_out(noise), code, noise_model=hardware)
    assert 0.94 < found == pytest.approx(short.expected_score, abs=0.01)


FLIP = qml.BitFlip(0.1, 0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plp.channel([np.eye(2), np.eye(2)]), "kraus.*eigenvalue 2"),
        (lambda: plp.channel([np.eye(2), np.zeros((3, 2))]), r"kraus\[1\] has shape \(3, 2\)"),
        (lambda: plp.channel(np.eye(2)), r"pass \[K\]"),
        (lambda: plp.channel(np.zeros((1, 2, 2))), "all zeros"),
        (lambda: plp.channel([[[np.nan, 0], [0, 1]]]), "kraus"),
        (lambda: plp.channel(qml.TritFlip(0.1, 0.2, 0.1, 0)), "kraus_matrices"),
        (lambda: plp.channel(lambda: qml.measure(0)), "PhaseFlip"),
        (lambda: plp.channel([np.eye(2)], wire_order=[0, 1]), "wire_order has 2"),
        (lambda: plp.channel([qml.StatePrep([1, 0], 0)]), "kraus holds"),
        (
            lambda: plp.channel(codes.on_each(qml.DepolarizingChannel, 0.1, codes.STEANE)),
            "the limit is 2,097,152 entries",
        ),
        (lambda: plp.channel([qml.BitFlip(0.1, wire) for wire in range(40)]), "acts on 40 qubits; the limit is 10"),
        (lambda: plp.petz_recovery(FLIP, [[1, 0], [1, 1]]), "code must have orthonormal"),
        (lambda: plp.petz_recovery(FLIP, [[1, 0], [0, 2]]), "row 1 has the norm 2"),
        (lambda: plp.petz_recovery(FLIP, codes.REPETITION), "qml.Identity"),
        (lambda: plp.petz_recovery(FLIP, prior=np.eye(2)), "prior must have trace 1"),
        (lambda: plp.petz_recovery(FLIP, prior=np.diag([1.5, -0.5])), "prior"),
        (lambda: plp.petz_recovery(FLIP, prior=[0.5, 0.5]), "np.diag"),
        (lambda: plp.optimal_recovery([FLIP, qml.I(range(6))]), "limit is 1,024"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()
