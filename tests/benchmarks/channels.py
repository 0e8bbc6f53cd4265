"""Recoveries: their scores, their circuits before and after ``shorten``, and the optimum beside CVXPY."""

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

import pl_polar as plp
from tests import codes
from tests.benchmarks.tools import forget, table, timed


def recoveries():
    rows = []
    for name, (code, noise, _, _) in codes.TABLE.items():
        petz, (seconds, best) = plp.petz_recovery(noise, code), timed(plp.optimal_recovery, noise, code)
        scores = [f"{each.score:.6f}" for each in (petz, best)]
        rows.append([name, *scores, *(each.resources().cnots for each in (petz, best)), best.iterations, seconds])
    table(
        "Exact recoveries",
        ["code and noise", "Petz", "optimal", "Petz CNOTs", "optimal CNOTs", "steps", "seconds"],
        rows,
    )


def short():
    rows = []
    for name, budget in (("Leung, damping", 11), ("repetition, flips", 6), ("five qubits, damping", 20)):
        code, noise, _, _ = codes.TABLE[name]
        forget()
        seconds, plan = timed(plp.optimal_recovery(noise, code).shorten, max_cnots=budget, repeats=1)
        fidelity = codes.fidelity_by_running(plan, codes.multiplied_out(noise), code)
        rows.append([name, plan.resources().cnots, f"{fidelity:.6f}", seconds])
    damping = codes.multiplied_out(codes.on_each(qml.AmplitudeDamping, 0.3, np.eye(4)))
    for seed in range(3):
        plan = plp.channel(np.tensordot(unitary_group.rvs(4, random_state=seed), damping, 1))
        seconds, found = timed(plan.shorten, repeats=1)
        rows.append(
            [
                f"two damped qubits, from {plan.resources().cnots}",
                found.resources().cnots,
                f"{found.score:.6f}",
                seconds,
            ]
        )
    table("Shortened", ["plan", "CNOTs", "fidelity", "seconds"], rows)


def beside_cvxpy():
    rows = []
    for name in ("five qubits, damping", "five qubits, depolarising"):
        code, noise, _, _ = codes.TABLE[name]
        ours, plan = timed(plp.optimal_recovery, noise, code)
        theirs, value = timed(codes.cvxpy_optimum, codes.multiplied_out(noise), code, eps=1e-7, repeats=1)
        rows.append([name, ours, theirs / ours, abs(value - plan.score)])
    table("The optimum beside CVXPY with SCS", ["code and noise", "our seconds", "times as fast", "difference"], rows)
    noise = codes.on_each(qml.DepolarizingChannel, 0.05, codes.STEANE)
    seconds, (score, gap) = timed(
        lambda: ((plan := plp.optimal_recovery(noise, codes.STEANE)).score, plan.optimality_gap), repeats=1
    )
    table("Steane's code", ["score", "certificate", "seconds"], [[f"{score:.6f}", gap, seconds]])


def main():
    recoveries()
    short()
    beside_cvxpy()
