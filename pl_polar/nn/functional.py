"""The polar factor as a differentiable function."""

from functools import reduce

import torch

from pl_polar.docstrings import documented
from pl_polar.nn.circuits import Circuits
from pl_polar.nn.isometry import Cut, isometry_of
from pl_polar.nn.tensors import anywhere, as_complex128, as_tensor, home_of, place_of, with_precision
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.given_states import holds_circuits
from pl_polar.validation.arrays import ArrayLike, as_rows
from pl_polar.validation.limits import require_overlap_memory
from pl_polar.validation.options import read_count
from pl_polar.validation.tensors import rounding_of_dtype


def polar(A: ArrayLike, *, rank: int | None = None) -> torch.Tensor:
    """The ideal polar isometry of each matrix, with derivatives that are finite at repeated singular values.

    No circuit runs. At a rank-deficient matrix they are those of the isometry at fixed rank. Forward mode,
    higher orders and ``torch.func`` all work.

    Args:
        A: Shape ``(..., M, N)``, real or complex.
        rank: How many singular values to keep. By default, all that are not rounding noise for the dtype.

    Returns:
        A tensor of the same shape, which holds the isometry of each matrix.

    Raises:
        ValueError: If ``A`` is not a finite matrix or a batch of them, or if ``rank`` is out of range.

    >>> A = torch.eye(2, requires_grad=True)
    >>> plp.nn.polar(A)[0, 1].backward()
    >>> A.grad
    tensor([[ 0.0000,  0.5000],
            [-0.5000,  0.0000]])
    """
    matrix = as_tensor("A", A)
    if matrix.ndim < 2 or not all(matrix.shape[-2:]):
        raise ValueError(
            f"A must be a matrix or a batch of them, but has shape {tuple(matrix.shape)}. Reshape it to (..., M, N)."
        )
    if anywhere(~(matrix != 0).flatten(-2).any(-1)):
        raise ValueError(
            f"A, of shape {tuple(matrix.shape)}, holds an all-zero matrix, which has no polar factor. Remove it."
        )
    if rank is not None and read_count("rank", rank) > min(matrix.shape[-2:]):
        raise ValueError(
            f"rank is {rank}, but A has shape {tuple(matrix.shape)}. Pass {min(matrix.shape[-2:])} or less."
        )
    cut = Cut(rounding_of_dtype(matrix), rank)
    return with_precision(isometry_of(with_precision(matrix, torch.float64), cut), matrix.dtype)


@documented
def overlaps(bras: StatesLike, kets: StatesLike | None = None, *, wire_order: WiresLike = None) -> torch.Tensor:
    """The matrix of overlaps ⟨braⱼ|ketₖ⟩, with gradients in the rows or in the circuits' parameters.

    Circuits may have any width if they entangle little. Past 14 qubits, they are
    contracted as matrix product states. At most six CNOT, CZ, controlled-rotation or Ising gates may then cross the gap
    between two neighbouring wires, where any other two-qubit gate counts twice. Constant gates at the start count only
    for the entanglement that they really make, and last gates that all of the circuits share do not count.

    Args:
        bras: One vector per row, which is not normalised; or a list of circuits that each prepare a state from all
            wires 0, or a broadcast circuit.
        kets: The same. By default, the states of ``bras``.
        {{wire_order}}

    Returns:
        A complex tensor with one row per bra and one column per ket, in the precision of the arguments' tensors.

    Raises:
        ValueError: If the two sides have different dimensions.
        TooLargeError: If circuits that are too wide for state vectors have a bond dimension above 64.

    >>> angles = torch.tensor([[0.0] * 100, [0.2] * 100], dtype=torch.float64, requires_grad=True)
    >>> plp.nn.overlaps(qml.AngleEmbedding(angles, range(100), rotation="Y")).real.detach().round(decimals=4)
    tensor([[1.0000, 0.6060],
            [0.6060, 1.0000]], dtype=torch.float64)
    """
    sides = {"bras": bras} if kets is None else {"bras": bras, "kets": kets}
    if len((circuits := Circuits.among(wire_order, **sides)).sizes) == len(sides):
        return with_precision(circuits.overlaps().between(0, -1), reduce(torch.promote_types, circuits.dtypes))
    simulated, rows, dtypes = iter(circuits.vectors()), [], []
    for name, value in sides.items():
        own = next(simulated) if holds_circuits(value) else None
        rows.append(as_rows(name, as_tensor(name, value)) if own is None else own.rows)
        dtypes.append(rows[-1].dtype if own is None else own.dtype)
    if rows[0].shape[1] != rows[-1].shape[1]:
        raise ValueError(
            f"kets must have the bras' dimension, {rows[0].shape[1]}, but has {rows[-1].shape[1]}. Match them."
        )
    require_overlap_memory(len(rows[0]), len(rows[-1]))
    place = place_of(*rows)
    table = as_complex128(rows[0], place).conj() @ as_complex128(rows[-1], place).T
    return with_precision(table, reduce(torch.promote_types, dtypes)).to(home_of(*rows))
