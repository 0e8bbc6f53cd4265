"""One qubit and two qubits, where the fewest CNOTs can be found outright."""

from collections.abc import Iterator

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.circuits.gate_table import Table, layer_table
from pl_polar.circuits.two_qubit import fewest_cnots, with_cnots
from pl_polar.compiler.synthesis.strategies.generic_fit import first_fit
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Stage, Strategy, Synthesiser
from pl_polar.linalg.factors import completed


class Small(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if target.qubits == 1:
            gates = layer_table([completed(target.columns)])
            yield Offer(0, lambda _: CnotCircuit.of_table(gates, 1).table(), is_decisive=True)
        elif target.qubits == 2 and target.is_unitary:
            block = BlockCircuit.empty(2).with_block(0, (0, 1), target.columns)
            counts = fewest_cnots(block.gates, EXACT)
            yield Offer(int(counts[0]), lambda _: with_cnots(block, counts).table(), is_decisive=True)
        elif target.qubits == 2 and synthesiser.may_fit:

            def build(best: Table | None) -> Table | None:
                return first_fit(target, ([(0, 1)] * count for count in (0, 0, 1, 1, 1, 2, 2, 2)), synthesiser)

            yield Offer(min(target.count, 2), build)
