"""The circuit for a channel that is given by its Kraus operators."""

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.linalg.kraus import remainder_of
from pl_polar.methods.options import SHORTEST
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.plans.guarding import guarded
from pl_polar.problems.channel_plan import ChannelPlan, channel_plan
from pl_polar.problems.given_channels import ChannelLike, read_channel


@documented
@guarded
def channel(
    kraus: ChannelLike,
    *,
    eps: float = 1e-6,
    method: str = SHORTEST,
    coupling: CouplingLike = None,
    wire_order: WiresLike = None,
) -> ChannelPlan:
    """Plan a circuit for the channel ρ → Σ KρK†, which may be noise, a filter or an instrument.

    The circuit has extra wires that are discarded. If the Kraus operators K are independent, those wires read the
    number of the operator that acted. Dependent operators are first compressed to fewer. Whatever Σ K†K leaves of the
    identity is inconclusive, and raises a flag. Call :meth:`~Plan.shorten` on the plan for the fewest CNOTs.

    Args:
        {{kraus}}
        {{eps}}
        {{method__shortest}}
        {{coupling}}
        {{wire_order__channel}}

    Returns:
        The plan. Its ``score`` is the fidelity between the Choi states of the circuit and of the channel, which are
        what each makes of one half of a maximally entangled state. An exact plan scores 1.

    Raises:
        ValueError: If the operators differ in shape, or if Σ K†K is above the identity.
        TooLargeError: If the channel is past a limit.

    >>> plan = plp.channel(qml.AmplitudeDamping(0.3, wires=0))
    >>> plan.run([0, 1]).density_matrix.real.round(4).diagonal()
    array([0.3, 0.7])
    """
    options, given = read_options(eps, None, "nlft", method, coupling), read_channel("kraus", kraus, wire_order)
    return channel_plan(ChannelPlan, given.kraus, remainder_of(given.kraus), given.wires, options, _wanted=given.kraus)
