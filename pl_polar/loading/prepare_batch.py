"""Making the loader of a data set."""

from concurrent.futures import Executor

import numpy as np
from pennylane.wires import Wires

from pl_polar.circuits.coupling import CouplingLike, allowed_cnots, read_coupling
from pl_polar.circuits.gate_table import cnots_in
from pl_polar.compiler.loading.choice import LayoutChoice
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.loading.loader import Loader, encoded, read_rows
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.wires import read_wires
from pl_polar.plans.execution import check_executor
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import MAX_LOADED_CNOTS, MAX_LOADED_QUBITS, TooLargeError
from pl_polar.validation.options import Seed, read_count, read_flag, read_max_loss, read_sampling

_FINEST_LOSS = 1e-5  # the sweeps are in single precision, so a smaller loss takes the exact layout


def prepare_batch(
    states: ArrayLike,
    *,
    max_cnots: int | None = None,
    max_loss: float | None = None,
    normalize: bool = False,
    coupling: CouplingLike = None,
    wires: WiresLike = None,
    seed: Seed = 0,
    executor: Executor | None = None,
) -> Loader:
    """Find one layout of gates for all the rows of a data set, and the angles that prepare each row on it.

    With no limit every row is exact. Real rows get real gates only. Each row keeps its phase: its overlap with the
    prepared state is positive.

    Args:
        states: One vector per row. The rows are padded with zeros to a power of two.
        max_cnots: The most CNOTs. The search then seeks the best mean fidelity.
        max_loss: The fidelity that any one row may lose. The search then seeks the fewest CNOTs.
        normalize: Whether to divide each row by its norm. Otherwise the norms must be 1.
        coupling: ``"line"``, or the (control, target) pairs of positions in ``wires`` that a CNOT may join.
        wires: The labels of the wires, with the most significant first. By default they are 0, 1, ….
        seed: The seed of the search's random starts.
        executor: A ``concurrent.futures`` executor, or Dask's, over which to spread the rows. The angles do not depend
            on it. Without one, the rows are spread over this machine's cores.

    Returns:
        The :class:`Loader`.

    Raises:
        ValueError: If both limits are given, or if a row is all zeros, is not finite or is not normalised.
        TooLargeError: If the rows are longer than 2¹⁶, or if a layout that is not exact would pass 1,000 CNOTs.

    >>> rows = np.cos(np.outer([1, 2, 3], np.linspace(0, 1, 16)))
    >>> loader = plp.prepare_batch(rows, max_cnots=5, normalize=True)
    >>> loader.resources().cnots, bool(loader.fidelities.min() > 0.999)
    (5, True)
    """
    if max_cnots is not None and max_loss is not None:
        raise ValueError(
            f"prepare_batch takes one limit, but got max_cnots={max_cnots!r} and max_loss={max_loss!r}. Pass one."
        )
    loss = read_max_loss(max_loss)
    most, normalize = (
        None if max_cnots is None else read_count("max_cnots", max_cnots, least=0),
        read_flag("normalize", normalize),
    )
    given = read_rows(states, normalize)[0]
    if (qubits := qubits_for(given.shape[1])) > MAX_LOADED_QUBITS:
        raise TooLargeError(
            f"states has rows of {qubits} qubits; the limit is {MAX_LOADED_QUBITS}. Use prepare for each row."
        )
    labels = Wires(range(qubits)) if wires is None else read_wires("wires", wires)
    if len(labels) != qubits:
        raise ValueError(f"wires has {len(labels)} labels, but the rows take {qubits} qubits. Pass that many.")
    if executor is not None:
        check_executor(executor)
    rows, rng = (
        padded(given if given.imag.any() else given.real, 2**qubits),
        np.random.default_rng(read_sampling(None, seed)[1]),
    )
    choice = LayoutChoice(rows, allowed_cnots(read_coupling(coupling), qubits), int(rng.integers(2**32)))
    recipe = choice.exact()
    # With as many angles as a row has, a ladder could gain nothing more.
    useful = min(cnots_in(recipe.layout) - 1, 2**qubits * 3 // 4)
    if most is not None and most < cnots_in(recipe.layout):
        if min(most, useful) > MAX_LOADED_CNOTS:
            raise TooLargeError(f"max_cnots is {most:,}; the limit is {MAX_LOADED_CNOTS:,}. Pass fewer, or no limit.")
        recipe = choice.fitted(min(most, useful))
    if loss >= _FINEST_LOSS:
        recipe = choice.serving_examples(1 - loss, 0, useful := min(useful, MAX_LOADED_CNOTS))
    while True:
        angles, fidelities = encoded(recipe, rows, executor)
        if fidelities.min() >= recipe.least_fidelity:
            return Loader(labels, recipe, angles, fidelities, normalize, given.shape[1])
        choice.add_examples(rows[np.argsort(fidelities)[: np.sum(fidelities < recipe.least_fidelity)]])
        recipe = choice.serving_examples(1 - loss, cnots_in(recipe.layout) + 1, useful)
