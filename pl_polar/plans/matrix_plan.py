"""What a plan knows of its matrix, and computes with no circuit."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pl_polar.docstrings import documented
from pl_polar.methods.action import LinearMap
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import UNITARY_PROMISE, Promise
from pl_polar.methods.selection import alternatives
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.plans.circuit_plan import CircuitPlan
from pl_polar.plans.inputs import InputLike, Inputs
from pl_polar.plans.outcomes import from_branches, require_result_memory
from pl_polar.plans.result import Result
from pl_polar.plans.wide import in_coordinates
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import COMPLEX_BYTES, NoSuchMemberError, costly_property, require_memory


@dataclass(frozen=True, eq=False, repr=False)
class MatrixPlan(CircuitPlan):
    """A circuit together with the problem that it solves."""

    _problem: Problem
    _promise: Promise
    _options: Options = field(kw_only=True)
    _unitary: Problem | None = field(default=None, kw_only=True)  # what complete=True made of A
    _phases: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def method(self) -> str:
        """The name of the method that built the circuit. ``"shortest"`` gives way to the method that won.

        A plan from :meth:`shorten` has the method ``"fitted"``.
        """
        return self._program.method

    @property
    def sigma_min(self) -> float:
        """The least singular value that the promise covers, in ``A``'s units."""
        return self._promise.sigma_min

    def _isometry(self, member: str) -> PolarIsometry:
        if not isinstance(op := self._program.op, PolarIsometry):
            raise NoSuchMemberError(
                f"{member} is QSVT's, but this plan's method is {self.method!r}. Plan with method='qsvt'."
            )
        return op

    @property
    def _applied(self) -> tuple[Problem, Promise]:
        """The problem whose isometry the circuit applies, and its promise."""
        return (self._problem, self._promise) if self._unitary is None else (self._unitary, UNITARY_PROMISE)

    @property
    def encoding(self) -> BlockEncoding:
        """The block-encoding of ``A`` that the circuit queries."""
        return self._isometry("encoding").encoding

    @property
    def shape(self) -> tuple[int, int]:
        """The dimension of the output, and then that of the input. This is the shape of ``matrix()``."""
        return self._program.readout.size, self._program.dimension

    @property
    def alpha(self) -> float:
        """The encoding's subnormalisation. The degree is about ln(1/eps)·alpha / sigma_min."""
        return self._isometry("alpha").encoding.alpha

    @property
    def degree(self) -> int:
        """The number of queries to the encoding, the states or their adjoints. Synthesis makes none."""
        return self._program.queries

    @property
    def angles(self) -> np.ndarray:
        """The ``degree + 1`` phases, in ``qml.QSVT``'s convention. Read-only."""
        return self._isometry("angles").angles.array

    @costly_property
    def singular_values(self) -> np.ndarray:
        """The singular values of the problem's matrix ``A``, the largest first."""
        self._note_numbers("singular_values")
        return self._problem.matrix.spectrum("singular_values").values

    @costly_property
    def rank(self) -> int:
        """The number of singular values that the circuit maps to 1."""
        return self._promise.rank(self._problem.matrix.spectrum("rank").values)

    @costly_property
    def leakage(self) -> float:
        """The largest value that the circuit gives a singular value below ``sigma_min``. The ideal is 0."""
        return self._program.action.leakage(*self._applied)

    @costly_property
    def error_bound(self) -> float:
        """How far the circuit may be from ``matrix()``: ``eps``, plus what errors in the given overlaps add.

        Those add nothing under QSVT, where they lower ``sigma_min`` instead.
        """
        return self._program.action.error_bound(*self._applied, self.eps)

    @property
    def phases(self) -> np.ndarray:
        """The unit factors that ``phases="free"`` found. The plan is that of ``phases[:, None] * outputs``."""
        if self._phases is None:
            raise NoSuchMemberError(
                "phases has no meaning here, as none were fitted. Use procrustes with phases='free'."
            )
        return self._phases.copy()

    def _may_fail(self) -> bool:
        (problem, promise), program = self._applied, self._program
        if program.readout.conclusive is not None or not program.action.is_polar:
            return bool(self.flag_wires)
        if (sides := problem.matrix.sides) is not None and len(sides[1]) < self.shape[1]:
            return True
        if not problem.matrix.has_spectrum:
            return False
        is_filter = bool(program.discarded_wires) and len(self.output_wires) < program.readout.kept_qubits
        return is_filter or promise.rank(problem.matrix.spectrum("planning").values) < self.shape[1]

    def alternatives(self) -> dict[str, int | str]:
        """What each method would cost for this problem. ``method="shortest"`` chooses from these figures.

        The figures for QSVT and the preconditioned method are counts. The others are estimates, made without the
        search for a short circuit and without routing to a ``coupling``, so the circuit that is built may differ.

        Returns:
            A dict from each method's name to its CNOTs, or to a sentence that says why it does not apply.

        >>> costs = plp.polar([[2, 1], [0, 1]]).alternatives()
        >>> costs["synthesis"], costs["preconditioned"][:36]
        (0, "method='preconditioned' needs states")
        """
        return alternatives(*self._applied, self._options)

    def _ideal(self, member: str) -> LinearMap:
        self._note_numbers(member)
        return self._program.action.ideal(*self._applied, member)

    def _facts(self) -> dict[str, object]:
        names = ("degree", "alpha" if hasattr(self, "alpha") else "method", "sigma_min", "eps")
        return {"shape": self.shape, "qubits": len(self.wires)} | {name: getattr(self, name) for name in names}

    def _computed(self, inputs: Inputs, member: str, kind: Callable[..., LinearMap], queries: int) -> Result:
        """The result of a map that the action gives, by ``kind``, for the inputs."""
        (problem, promise), readout = self._applied, self._program.readout
        # A shortened circuit also acts outside the states' span, so coordinates in that span cannot describe it.
        is_reducible = self._program.action.is_polar and not problem.matrix.has_factors
        if is_reducible and (reduced := in_coordinates(problem, promise, inputs, self.input_wires)):
            problem, promise, rows = reduced
            block = kind(problem, promise, member)
        else:
            block, rows = kind(problem, promise, member), inputs.vectors(self.input_wires, self.shape[1])
        require_result_memory(readout, len(rows), member)
        return from_branches(readout, inputs, block.times(rows)[:, None], member, queries)

    @documented
    def predict(self, x: InputLike | None = None, *, density_matrix: ArrayLike | None = None) -> Result:
        """Compute what :meth:`run` would give, errors included, by linear algebra and with no circuit.

        Under QSVT the result comes from the circuit's real angles. For an exact method it equals :meth:`exact`.

        Args:
            {{x}}
            {{density_matrix}}

        Returns:
            The :class:`Result`.

        Raises:
            ValueError: If the input has the wrong shape.
            TooLargeError: If the states are too large to simulate.

        >>> plp.polar(np.diag([1, 0.1]), eps=0.1).predict([0, 1]).amplitudes.real.round(1)
        array([0. , 0.9])
        """
        return self._computed(self._read(x, density_matrix), "predict", self._program.action.block, self.degree)

    @documented
    def exact(self, x: InputLike | None = None, *, density_matrix: ArrayLike | None = None) -> Result:
        """Compute what :meth:`matrix` makes of the input, by linear algebra and with no circuit.

        A shortened wide measurement whose ``score_error`` is not 0 is the exception. Its result is an estimate from
        seeded samples of its circuit, with standard errors of at most 0.002, and has no amplitudes.

        Args:
            {{x}}
            {{density_matrix}}

        Returns:
            The :class:`Result`.

        Raises:
            ValueError: If the input has the wrong shape.
            TooLargeError: If the states are too large to simulate.

        >>> plp.polar(np.diag([1, 0.1]), eps=0.1).exact([0, 1]).amplitudes.real
        array([0., 1.])
        """
        return self._computed(self._read(x, density_matrix), "exact", self._program.action.ideal, 0)

    def matrix(self) -> np.ndarray:
        """The ideal isometry. Unlike ``scipy.linalg.polar``'s factor, it is zero on ``A``'s null space.

        For a shortened plan it is the matrix of the circuit as built.

        Returns:
            A dense array of shape :attr:`shape`.

        Raises:
            TooLargeError: If the array would not fit in memory, or if the states are too large to simulate.

        >>> plp.polar([[0, 2], [0, 0]]).matrix()
        array([[0., 1.],
               [0., 0.]])
        """
        ideal = self._ideal("matrix")
        size = COMPLEX_BYTES * self.shape[0] * self.shape[1]
        require_memory(size, f"matrix() of shape {self.shape}", "Use exact(x), which needs no dense matrix.")
        return ideal.dense()

    def positive_factor(self) -> np.ndarray:
        """Find the other half of the polar decomposition A = UP, for the singular values that are kept.

        Returns:
            The positive matrix P. It belongs to A, so shortening a plan does not change it.

        Raises:
            TooLargeError: If the array would not fit in memory, or if the states are too large to simulate.

        >>> plp.polar([[0, 2], [3, 0]]).positive_factor().round(6) + 0
        array([[3., 0.],
               [0., 2.]])
        """
        self._note_numbers("positive_factor")
        factors = self._problem.matrix.factors("positive_factor").leading(self.rank)
        require_memory(COMPLEX_BYTES * self.shape[1] ** 2, "positive_factor()", "Use singular_values.")
        return (factors.right * factors.values) @ factors.right.conj().T
