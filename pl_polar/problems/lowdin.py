"""Löwdin's symmetric orthogonalisation."""

import math
from dataclasses import dataclass

import numpy as np
from pennylane.wires import Wires

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, padded, qubits_for
from pl_polar.linalg.cholesky import refined_cholesky
from pl_polar.matrices.dense import DenseMatrix
from pl_polar.matrices.state_sum import StateSum, scaled_weights
from pl_polar.matrices.states import States
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.ops.base.aliases import DeviceLike, WiresLike
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.encodings.matrices import Entries
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.given_states import holds_circuits, read_states
from pl_polar.plans.guarding import guarded
from pl_polar.plans.plan import Plan
from pl_polar.problems.overlaps import read_overlap_error, with_overlap
from pl_polar.problems.planning import make_plan
from pl_polar.problems.polar import MATRIX_ENCODINGS
from pl_polar.validation.arrays import ArrayLike, Numbers, as_rows, read_matrix, read_numbers
from pl_polar.validation.ensembles import positive_spectrum
from pl_polar.validation.limits import COMPLEX_BYTES, require_memory
from pl_polar.validation.options import read_non_negative

_LARGEST_DILATION = 256  # beyond this, the direct encoding's far fewer gates outweigh its larger alpha


@dataclass(frozen=True, eq=False, repr=False)
class LowdinPlan(Plan):
    """A plan that maps ``|k⟩`` to the k-th orthonormalised vector.

    >>> plan = plp.lowdin(overlap=[[1, 0.6], [0.6, 1]])
    >>> plan.coefficients().round(4)
    array([[ 1.1859, -0.3953],
           [-0.3953,  1.1859]])
    """

    _real: bool
    _is_cut: bool = False

    @documented
    def orthonormal(self, *, device: DeviceLike = "auto") -> np.ndarray:
        """The orthonormal rows nearest to the vectors, from one run of the circuit each.

        Args:
            {{device}}

        Returns:
            One vector per row. For an exact plan they equal ``coefficients().T @ vectors``.

        >>> plp.lowdin([[1, 0], [0.6, 0.8]]).orthonormal().round(4)
        array([[ 0.9487, -0.3162],
               [ 0.3162,  0.9487]])
        """
        count, remedy = self.shape[1], "Use apply or exact on the vectors that you need."
        require_memory(4 * COMPLEX_BYTES * count * max(self.shape), f"Running all {count:,} basis states", remedy)
        rows = self.apply(np.eye(self.shape[1]), device=device)
        return rows.real if self._real and self._program.action.is_polar else rows

    @documented
    def coefficients(self, *, device: DeviceLike = "auto") -> np.ndarray:
        r""":math:`S^{-1/2}`, for the overlaps S. The circuit gives :math:`AS^{-1/2}`, and a classical solve removes A.

        With a cut it is the root of S's pseudo-inverse. The error is at most
        :math:`(\varepsilon + 10^{-15}\kappa)\|S^{-1/2}\|`, where :math:`\kappa` is the root of S's condition number.

        Args:
            {{device}}

        Returns:
            The matrix whose column k holds the coefficients of the k-th orthonormal vector.

        Raises:
            ValueError: If the plan was shortened, since its vectors may then leave the span.

        >>> plp.lowdin([[2, 0], [0, 4]]).coefficients().diagonal().round(4)
        array([0.5 , 0.25])
        """
        if not self._program.action.is_polar:
            raise ValueError(
                "coefficients() and canonical() have no meaning for a shortened plan, whose vectors may leave the span "
                "of the given vectors. Use orthonormal(), or ask the plan that it came from."
            )
        factors = self._problem.matrix.factors("coefficients").leading(self.rank)
        if not self._is_cut:
            _require_independent("vectors", self.rank, self.shape[1])
        projected = factors.left.conj().T @ self.orthonormal(device=device).T
        return (factors.right / factors.values) @ projected

    @documented
    def canonical(self, *, device: DeviceLike = "auto") -> np.ndarray:
        """The r × rank coefficients X of an orthonormal set, so that X†SX = 1: S's kept eigenvectors, normalised.

        They are ``coefficients()``, from the circuit, on those eigenvectors.

        Args:
            {{device}}

        Returns:
            The matrix X.

        Raises:
            ValueError: If the plan was shortened, since its vectors may then leave the span.

        >>> np.abs(plp.lowdin(overlap=np.ones((2, 2)), rank=1).canonical()).round(4)
        array([[0.5],
               [0.5]])
        """
        return self.coefficients(device=device) @ self._problem.matrix.factors("canonical").right[:, : self.rank]


def _require_independent(name: str, rank: int, count: int) -> None:
    if rank < count:
        raise ValueError(
            f"{name} must be linearly independent, but the {count} of them have rank {rank}. "
            f"Pass rank={rank}, cutoff= or threshold= to drop the dependent combinations."
        )


def _factor_columns(overlap: object, error: float, options: Options) -> Numbers:
    """Rows whose overlaps are S. Noise in S is dealt with here, so they are as exact as doubles."""
    matrix = read_matrix("overlap", overlap)
    excused = 0.0 if options.cutoff is None else options.cutoff**2
    if options.rank is not None and matrix.values.shape == matrix.values.shape[::-1]:
        excused = max(0.0, np.linalg.eigvalsh(matrix.values)[::-1][: options.rank][-1])
    values, vectors = positive_spectrum("overlap", matrix, least=-max(excused, blur := len(matrix.values) * error))
    kept = values[values > (options.cutoff or 0) ** 2][: options.rank]
    if blur and (kept.min(initial=np.inf) <= blur or (not options.cuts and len(values) < len(matrix.values))):
        raise ValueError(
            f"overlap_error is {error:g}, so any eigenvalue of overlap up to {blur:.3g} may be noise, and the plan "
            f"would keep one. Pass threshold={1.01 * blur:.3g} or more."
        )
    if options.cuts and len(values) < len(matrix.values):
        return Numbers(padded((vectors.conj() * np.sqrt(values)[:, None]).T, len(matrix.values)), DOUBLE_ROUNDING)
    _require_independent("The vectors behind overlap", len(values), len(matrix.values))
    return Numbers(refined_cholesky(matrix.values).T, DOUBLE_ROUNDING)


def _array_problem(array: Numbers, encoding: str | None, options: Options) -> tuple[Problem, Options]:
    rows = read_matrix("vectors", as_rows("vectors", array.values)).values
    choices = [*MATRIX_ENCODINGS, "direct"][:: 1 if max(rows.shape) <= _LARGEST_DILATION else -1]
    options = with_encoding(options, encoding, choices)
    index = Wires(range(qubits_for(len(rows))))  # the input here, so it takes the first labels
    as_sum = _column_sum(States.of_rows(rows, array.rounding, fresh_wires(qubits_for(rows.shape[1]), index), index))
    matrix = as_sum if options.encoding == "direct" else DenseMatrix(Entries.of_matrix(rows.T), array.rounding, as_sum)
    return Problem(matrix), options


def _column_sum(vectors: States) -> StateSum:
    """The matrix that has the vectors as its columns."""
    largest = float(vectors.norms.max())
    shares, total = scaled_weights("the norms of vectors", (vectors.norms / (largest or 1)) ** 2)
    return StateSum(vectors, np.sqrt(shares), None, largest * np.sqrt(total))


@documented
@guarded
def lowdin(
    vectors: StatesLike | None = None,
    *,
    overlap: ArrayLike | None = None,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    encoding: str | None = None,
    solver: str = "nlft",
    wire_order: WiresLike = None,
    method: str = "qsvt",
    coupling: CouplingLike = None,
    cutoff: float | None = None,
    rank: int | None = None,
    threshold: float | None = None,
    overlap_error: float = 0,
) -> LowdinPlan:
    """Plan Löwdin's orthogonalisation, which finds the orthonormal vectors that are nearest to the given vectors.

    The circuit maps ``|k⟩`` to the k-th new vector. It is the polar isometry of the matrix A whose columns are the
    vectors.

    Args:
        vectors: One vector per row, whose norm acts as its weight; a list of circuits that each prepare a vector; a
            broadcast circuit; or a :class:`StateOracle`. Without a cut, the vectors must be linearly independent.
        overlap: The matrix S of the vectors' overlaps, in place of ``vectors``, which are then taken to be the columns
            of a square factor of S. Beside circuits, it is their overlap matrix, as from :func:`overlap_matrix`.
        {{eps}}
        {{sigma_min}}
        encoding: How QSVT puts A into a unitary: ``"dilation"``, ``"block_encode"`` or ``"direct"``. The default is the
            first for arrays of up to 256 dimensions, and the last otherwise.
        {{solver}}
        {{wire_order}}
        {{method}}
        {{coupling}}
        {{cutoff}}
        {{rank}}
        threshold: Eigenvalues of S up to this are dropped. It is the square of ``cutoff``.
        {{overlap_error}}

    Returns:
        The :class:`LowdinPlan`.

    Raises:
        ValueError: If the vectors are linearly dependent and there is no cut, or if an option is out of range or does
            not suit the method.
        TooLargeError: If the circuit, or the simulation that planning needs, is past a limit. The message names a
            remedy.

    >>> rows = plp.lowdin([[1, 0, 0], [0.6, 0.8, 0]]).orthonormal()
    >>> bool(np.allclose(rows @ rows.T, np.eye(2), atol=1e-5))
    True
    """
    if threshold is not None:
        if cutoff is not None or rank is not None:
            raise ValueError(f"threshold is {threshold!r}, but cutoff or rank makes a cut too. Pass one of the three.")
        cutoff = math.sqrt(read_non_negative("threshold", threshold))
    options, circuits = read_options(eps, sigma_min, solver, method, coupling, cutoff, rank), holds_circuits(vectors)
    if (vectors is None) == (overlap is None) and not circuits:
        raise ValueError(
            f"lowdin takes vectors or overlap, but got {'neither' if vectors is None else 'both'}. Pass one."
        )
    error = read_overlap_error(overlap, overlap_error, circuits or vectors is None)
    if circuits or wire_order is not None:
        states = with_overlap(read_states(wire_order, vectors=vectors)[0], "overlap", overlap, error, options)
        problem, options, real = Problem(_column_sum(states)), with_encoding(options, encoding, ["direct"]), False
    else:
        array = _factor_columns(overlap, error, options) if vectors is None else read_numbers("vectors", vectors)
        (problem, options), real = _array_problem(array, encoding, options), not np.iscomplexobj(array.values)
    if problem.uses_spectrum(options) and problem.matrix.has_spectrum and not options.cuts:
        _require_independent("vectors", len(problem.matrix.significant_values), problem.matrix.shape[1])
    return make_plan(LowdinPlan, problem, options, _real=real, _is_cut=options.cuts)
