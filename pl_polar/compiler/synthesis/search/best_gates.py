"""The two-qubit gate that lowers the spread most, for many pairs of qubits at once.

SU(4) acts on the two-qubit Paulis as SO(6) acts on planes. Up to one-qubit gates, a gate is a choice of the three axes,
among six, that the first qubit gets, and the spread is quadratic in the projector on them. We repeatedly replace
those axes by the top three eigenvectors of the gradient. See docs/mathematics/search.md.
"""

import numpy as np

from pl_polar.circuits.small_gates import TWO_QUBIT_PAULIS
from pl_polar.compiler.fitting import compiled
from pl_polar.linalg.tall_polar import small_polar

_STARTS, _FIRST_ROUNDS, _LAST_ROUNDS = 4, 6, 16  # every start gets the first rounds, and only the best gets the last
_UNMOVED = np.diag([1.0, 1, 1, 0, 0, 0])


def _planes() -> np.ndarray:
    """Row (i, j) holds the coefficients of the Pauli that turns the plane of axes i and j."""
    planes = np.zeros((6, 6, 4, 4))
    for i in range(3):
        planes[i, (i + 1) % 3, 1 + (i + 2) % 3, 0] = planes[3 + i, 3 + (i + 1) % 3, 0, 1 + (i + 2) % 3] = 1
        planes[i, [3, 4, 5], 1 + i, [1, 2, 3]] = 1
    return (planes - planes.swapaxes(0, 1)).reshape(36, 16)


_PLANES = _planes()


class Gain:
    """What a gate gains on each pair. ``forms[pair, k]`` weighs the Paulis that leave the pair's qubit k alone."""

    def __init__(self, forms: np.ndarray) -> None:
        self.count = len(forms)
        # A multiple of the identity in a form changes no gain, but it slows the iteration, so most of it is taken out.
        tensors = (_PLANES @ forms @ _PLANES.T).reshape(-1, 2, 6, 6, 6, 6).swapaxes(3, 4).reshape(-1, 2, 36, 36)
        self.inertia = 0.9 * np.linalg.eigvalsh(forms[..., 1:, 1:])[..., 0].sum(axis=1)[:, None, None]
        self.quadratic, self.linear = tensors.sum(axis=1), -(tensors[:, 0] @ np.eye(6).ravel())[:, None]

    def _field(self, projectors: np.ndarray) -> np.ndarray:
        flat = projectors.reshape(self.count, -1, 36)
        return (flat @ self.quadratic + self.linear + self.inertia * flat).reshape(projectors.shape)

    def _of(self, projectors: np.ndarray) -> np.ndarray:
        flat = np.concatenate([projectors, np.tile(_UNMOVED, (self.count, 1, 1, 1))], axis=1).reshape(
            self.count, -1, 36
        )
        values = ((flat @ self.quadratic / 2 + self.linear) * flat).sum(axis=2)
        return values[:, :-1] - values[:, -1:]

    def _best(self, projectors: np.ndarray) -> np.ndarray:
        return projectors[np.arange(self.count), self._of(projectors).argmax(axis=1), None]

    def best_gates(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the gain of the best of all gates, and its projector."""
        field = rng.normal(size=(self.count, _STARTS, 6, 6))
        field[:, 0] += 20 * _UNMOVED
        for rounds in (_FIRST_ROUNDS + 1, _LAST_ROUNDS - 1):
            axes = _unturned(field)
            for _ in range(rounds):
                field = self._field(projectors := _top_projectors(field, axes, 3))
            field = self._field(projectors := self._best(projectors))
        return self._of(projectors)[:, 0], projectors[:, 0]

    def best_cnots(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The same among CNOTs between one-qubit gates. Such a gate trades one axis of each qubit."""
        projectors = np.zeros((self.count, _STARTS, 6, 6))
        first, second = projectors[..., :3, :3], projectors[..., 3:, 3:]
        axes = _unturned(first), _unturned(second)
        second[...] = _top_projectors(rng.normal(size=second.shape), axes[1], 1)
        for _ in range(_FIRST_ROUNDS):
            first[...] = np.eye(3)
            first[...] = _top_projectors(self._field(projectors)[..., :3, :3], axes[0], 2)
            second[...] = 0
            second[...] = _top_projectors(self._field(projectors)[..., 3:, 3:], axes[1], 1)
        best = self._best(projectors)
        return self._of(best)[:, 0], best[:, 0]


def _unturned(fields: np.ndarray) -> np.ndarray:
    return np.tile(np.eye(fields.shape[-1]), (fields.shape[0] * fields.shape[1], 1, 1))


def _top_projectors(fields: np.ndarray, axes: np.ndarray, rank: int) -> np.ndarray:
    """The projectors on the top eigenvectors. ``axes`` keeps those, as the next round's are nearly the same."""
    matrices = np.add(fields, fields.mT, order="C").reshape(axes.shape)
    compiled.jacobi.project_on_top(matrices, axes, rank)
    return matrices.reshape(fields.shape)


def gate_of(projector: np.ndarray) -> np.ndarray:
    """A two-qubit gate that gives the projector's three axes to its first qubit."""
    rows = np.linalg.eigh(projector)[1].T[::-1]
    rows[-1] *= np.sign(np.linalg.det(rows))
    adjoint_action = _PLANES.T @ (rows[:, None, :, None] * rows[:, None]).reshape(36, 36) @ _PLANES / 2
    adjoint_action[0, 0] = 1
    pulled = adjoint_action @ TWO_QUBIT_PAULIS.reshape(16, 16)
    # For any matrix X, the sum of P·X·G†·P·G over all Paulis is a multiple of G.
    # Here X runs through the matrices with a single entry.
    trials = (TWO_QUBIT_PAULIS.reshape(16, 16).T @ pulled).reshape(4, 4, 4, 4).transpose(1, 2, 0, 3)
    flat = trials.reshape(16, 16)
    return small_polar(flat[np.vecdot(flat, flat).real.argmax()].reshape(4, 4))


def sharp_projectors(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which operators fill exactly three axes, so that one gate takes them off a qubit wholly; and those projectors."""
    densities = np.einsum("...ikjk->...ij", (_PLANES @ grams @ _PLANES.T).reshape(*grams.shape[:-2], 6, 6, 6, 6))
    values, axes = np.linalg.eigh(densities)
    projectors = axes[..., 3:] @ axes[..., 3:].swapaxes(-1, -2)
    distances = [np.abs(projectors - each).max(axis=(-1, -2)) for each in (_UNMOVED, np.eye(6) - _UNMOVED)]
    is_new = np.minimum(*distances) > 1e-3
    return (values[..., 2] < 3e-7 * values[..., 5]) & (values[..., 3] > 1e-4) & is_new, projectors
