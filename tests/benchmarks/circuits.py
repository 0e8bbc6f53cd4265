"""Plans against circuits of stock PennyLane with the same angles."""

import numpy as np
import pennylane as qml

import pl_polar as plp
from tests.benchmarks.peers import stock_oracle, stock_phase, stock_reflection, stock_run
from tests.benchmarks.tools import forget, table, timed
from tests.support import states, unrolled


def ours(inputs, outputs, device):
    forget()
    plan = plp.procrustes(inputs, outputs, eps=1e-3)
    return plan, plan.run(inputs[0], device=device).amplitudes


def over_select(inputs, outputs, plan):
    *ancillas, sign = plan.flag_wires
    encoding = stock_reflection(inputs, outputs, list(plan.input_wires), ancillas[:-1], ancillas[-1])
    return stock_run(encoding, plan.angles, inputs[0], ancillas, sign)


def over_block_encode(inputs, outputs, plan):
    qubits = len(plan.input_wires)
    encoding = qml.BlockEncode(outputs.T @ inputs.conj() / plan.alpha, [qubits, *range(qubits)])
    return stock_run(encoding, plan.angles, inputs[0], [qubits], qubits + 1)


def speed():
    rng, rows = np.random.default_rng(0), []
    devices = ["lightning.qubit"] + ["lightning.kokkos"] * ("lightning.kokkos" in qml.plugin_devices)
    for qubits, count, name, peer in ((4, 4, "Select", over_select), (8, 8, "BlockEncode", over_block_encode)):
        inputs, outputs = states(rng, count, 2**qubits), states(rng, count, 2**qubits)
        plan = ours(inputs, outputs, devices[0])[0]
        theirs, expected = timed(peer, inputs, outputs, plan, repeats=2)
        for device in devices:
            seconds, (_, found) = timed(ours, inputs, outputs, device)
            difference = f"{np.abs(found - expected).max():.0e}"
            rows.append((qubits, count, plan.degree, device, seconds, name, theirs, theirs / seconds, difference))
    header = ("n", "r", "degree", "our device", "plan + run, s", "peer", "peer, s", "ratio", "difference")
    table("Procrustes at eps 1e-3; the peer is on lightning.qubit", header, rows)


def stock_cnots(op):
    gates = unrolled(op, lambda gate: gate.name in ("CNOT", "GlobalPhase") or len(gate.wires) == 1)
    return sum(gate.name == "CNOT" for gate in gates)


def gates():
    rng, rows = np.random.default_rng(1), []
    for count in (2, 4, 8, 16, 32, 64):
        ensemble = states(rng, count, 16)
        costs = [plp.pgm(ensemble, eps=1e-3, encoding=name).resources() for name in ("direct", "swap", "rotation")]
        cells = [f"{cost.queries:,} / {cost.qubits} / {cost.cnots:,}" for cost in costs]
        rows.append((count, *cells, costs[1].queries / costs[0].queries, float(np.sqrt(count))))
    header = ("r", "direct", "swap", "rotation", "swap ÷ direct queries", "√r")
    table("PGM at n = 4, eps 1e-3: queries / qubits / CNOTs", header, rows)

    ensemble, system, index = states(rng, 8, 16), [0, 1, 2, 3], [4, 5, 6]
    plan = plp.pgm(ensemble, eps=1e-3)
    phases = stock_cnots(stock_phase(0.3, index, 7)) + stock_cnots(stock_phase(0.3, system, 7))
    stock = plan.degree * stock_cnots(stock_oracle(ensemble, index, system)) + (plan.degree + 1) // 2 * phases
    cnots = plan.resources().cnots
    table(
        "PGM at n = 4, r = 8",
        ("degree", "our CNOTs", "stock CNOTs", "ratio"),
        [(plan.degree, cnots, stock, stock / cnots)],
    )


def main():
    speed()
    gates()
