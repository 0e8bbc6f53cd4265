"""Where to draw a chip's qubits, since a coupling says only which of them are joined."""

from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.coupling import Edges, distances, undirected

_STEPS = 300


def positions_of(qubits: Sequence[int], pairs: Edges) -> np.ndarray:
    """Points in the plane whose distances are near the numbers of steps between the qubits, by stress majorisation."""
    apart = distances(undirected(pairs), 1 + max(qubits))[np.ix_(qubits, qubits)]
    apart = np.where(np.isfinite(apart), apart, 2 + apart[np.isfinite(apart)].max() / 2)
    centred = (centring := np.eye(len(qubits)) - 1 / len(qubits)) @ apart**2 @ centring
    values, vectors = np.linalg.eigh(-centred / 2)
    points = 1e-3 * np.random.default_rng(0).normal(size=(len(qubits), 2))
    points[:, : len(qubits)] += (vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    weights = np.divide(1, apart**2, out=np.zeros_like(apart), where=apart > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_STEPS):
        pulls = weights * apart / (np.linalg.norm(points[:, None] - points, axis=2) + 1e-12)
        points = inverse @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    return points
