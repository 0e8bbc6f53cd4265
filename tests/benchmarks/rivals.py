"""State preparations against 1/eps, κ and r, with fitted exponents.

The ensemble has r equally likely states on 6 qubits. Σ|k⟩⟨φₖ| has one small singular value, 1/κ, and the rest
near 1. It serves as a Procrustes problem with the basis states as outputs, and as a measurement.
"""

import matplotlib.pyplot as plt
import numpy as np

import pl_polar as plp
from pl_polar.baselines import compare_pgm, dme_procrustes, petz_pgm, qpe_polar
from tests.benchmarks.tools import STYLES, save, table

METHODS = {
    "QSVT, Procrustes": lambda rows, eps: plp.procrustes(rows, np.eye(len(rows)), eps=eps),
    "QPE, Kaiser clock": lambda rows, eps: qpe_polar(plp.procrustes(rows, np.eye(len(rows))).encoding, eps=eps),
    "QPE, uniform clock": lambda rows, eps: qpe_polar(
        plp.procrustes(rows, np.eye(len(rows))).encoding, eps=eps, window="uniform"
    ),
    "DME": lambda rows, eps: dme_procrustes(rows, np.eye(len(rows)), eps=eps),
    "QSVT, PGM": lambda rows, eps: plp.pgm(rows, eps=eps),
    "Petz": lambda rows, eps: petz_pgm(rows, eps=eps),
}
# The measurements' own κ is √r times this one, which turns Petz's κ³√r into κ³r² and the direct PGM's κ into κ√r.
PAPER = {
    "QSVT, Procrustes": ("log", 1, 1),
    "DME": (3, 2, 2),
    "Petz": ("log", 3, 2),
}
SWEEPS = {
    "1/eps": ("digits", np.geomspace(1e1, 1e9, 17)),
    "κ": ("kappa", np.geomspace(4, 512, 15)),
    "r": ("count", np.array([2, 4, 8, 16, 32, 64])),
}


def ensemble(count, kappa):
    rows, overlap = np.eye(count, 64), 1 - kappa**-2
    rows[1, :2] = overlap, np.sqrt(1 - overlap**2)
    return rows


def cost(method, digits=100, kappa=4, count=4):
    return float(method(ensemble(count, kappa), 1 / digits).resources().state_preparations)


def main():
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
    rows = {name: [name] for name in METHODS}
    for column, (ax, (label, (keyword, values))) in enumerate(zip(axes, SWEEPS.items(), strict=True)):
        for (name, method), style in zip(METHODS.items(), STYLES, strict=True):
            costs = [cost(method, **{keyword: value.item()}) for value in values]
            ax.loglog(values, costs, label=name, markersize=4, **style)
            fitted = f"{np.polyfit(np.log(values), np.log(costs), 1)[0]:.2f}"
            rows[name].append(f"{fitted} ({PAPER[name][column]})" if name in PAPER else fitted)
        ax.set(xlabel=label, ylabel="state preparations")
    axes[2].set_xticks(SWEEPS["r"][1], SWEEPS["r"][1])
    axes[2].set_xticks([], minor=True)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, fontsize=9)
    save(figure, "rivals.png")
    for name, method in METHODS.items():
        rows[name].append(cost(method))
    header = ("method", *SWEEPS, "preparations at eps 0.01, κ = r = 4")
    table("Fitted exponents (the paper's in brackets)", header, rows.values())
    print("", compare_pgm([[1, 0], [0.6, 0.8]], eps=0.01), sep="\n")
