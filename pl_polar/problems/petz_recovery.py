"""The Petz recovery map, which is the polar isometry of the noise's stacked adjoint Kraus operators."""

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, dagger
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.linalg.kraus import independent, stacked
from pl_polar.methods.options import SHORTEST
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.plans.guarding import guarded
from pl_polar.problems.channel_plan import ChannelPlan, channel_plan
from pl_polar.problems.given_channels import ChannelLike, read_channel
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.ensembles import split_density_matrix
from pl_polar.validation.limits import TooLargeError


def _root_of_prior(prior: ArrayLike | None, levels: int) -> np.ndarray:
    if prior is None:
        return np.eye(levels) / np.sqrt(levels)
    if (given := read_numbers("prior", prior)).values.shape != (levels, levels):
        raise ValueError(
            f"prior has shape {given.values.shape}, but must be a density matrix on the {levels} logical states. "
            f"Pass shape ({levels}, {levels}); for probabilities p, pass np.diag(p)."
        )
    weights, rows = split_density_matrix("prior", given, remedy="Divide it by its trace.")
    return (rows.T * np.sqrt(weights)) @ rows.conj()


@documented
@guarded
def petz_recovery(
    noise: ChannelLike,
    code: ArrayLike | None = None,
    *,
    prior: ArrayLike | None = None,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    method: str = SHORTEST,
    coupling: CouplingLike = None,
    wire_order: WiresLike = None,
) -> ChannelPlan:
    """Plan the Petz map, which undoes noise nearly as well as any channel can, and decodes the logical state.

    Let Eₖ be the noise's Kraus operators after the encoding. The circuit applies the polar isometry of the matrix A
    that stacks the √prior·Eₖ†. An input that the noisy code cannot produce is inconclusive.

    Args:
        {{noise}}
        {{code}}
        prior: The density matrix on the logical states that the map restores exactly. By default it is maximally mixed.
        {{eps}}
        {{sigma_min}}
        {{method__shortest}}
        {{coupling}}
        {{wire_order__channel}}

    Returns:
        The plan. Its ``score`` is the entanglement fidelity ``Σⱼₖ |Tr(prior·Rⱼ·Eₖ)|²``, where the Rⱼ are its own Kraus
        operators. The score is 1 if the logical state always comes back, with any entanglement that it had.

    Raises:
        ValueError: If the noise is no channel, if the codewords are not orthonormal, or if the prior is no state.
        TooLargeError: If the noise is past a limit.

    >>> noise, code = [qml.BitFlip(0.1, wires=wire) for wire in range(3)], np.eye(8)[[0, 7]]
    >>> round(plp.petz_recovery(noise, code).score, 4)
    0.9494
    """
    options, given = (
        read_options(eps, sigma_min, "nlft", method, coupling),
        read_channel("noise", noise, wire_order, code),
    )
    root = _root_of_prior(prior, given.kraus.shape[2])
    if not (stack := root @ dagger(given.kraus)).any():
        raise ValueError("noise takes prior to 0, so nothing could be recovered. Pass another prior.")
    kraus, fields = independent(stack), {"_wanted": root @ stack, "_is_recovery": True}
    try:
        return channel_plan(ChannelPlan, kraus, None, given.wires, options, **fields)
    except TooLargeError:
        if sigma_min is not None:
            raise
    # Many weak errors make A's singular values too small for QSVT. The matrix with those values at 1 has the same map.
    factors = Factors.of_matrix(stacked(kraus))
    factors = factors.leading(kept_count(factors.significant(DOUBLE_ROUNDING)))
    kraus = factors.matrix(np.ones(len(factors.values))).reshape(kraus.shape)
    return channel_plan(ChannelPlan, kraus, None, given.wires, options, **fields)
