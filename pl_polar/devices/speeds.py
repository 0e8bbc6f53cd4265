"""What a gate costs on each simulator that we know.

The benchmark ``gpu`` checks the choices that follow from these constants. Those of the card are an H100's, on which a
matrix on five wires takes no longer than a rotation, and one on six wires takes four times as long.
"""

from typing import NamedTuple

GPU = "lightning.gpu"


class Speed(NamedTuple):
    start: float  # seconds an execution
    gate: float  # seconds per gate, in Python
    sweep: float  # seconds an amplitude a gate
    product: float  # seconds a multiplication in a matrix gate
    copies: int  # state vectors in the host's memory at the peak
    block_wires: int = 0  # of the matrices into which wide circuits are fused
    broadcasts: bool = False  # whether a batch shares the time in Python

    def seconds(self, amplitudes: float, gates: float, sweeps: float, products: float) -> float:
        return gates * self.gate + amplitudes * (sweeps * self.sweep + products * self.product)


SPEEDS = {
    "polar.qubit": Speed(2e-4, 4e-5, 8e-9, 1e-10, 5, broadcasts=True),
    "lightning.qubit": Speed(1e-3, 3e-5, 5e-10, 1.1e-9, 3, block_wires=2),
    "lightning.kokkos": Speed(1e-3, 5e-5, 5e-10, 1.1e-9, 3, block_wires=2),
    GPU: Speed(1.2e-2, 6e-5, 1.07e-11, 2e-13, 2, block_wires=5),
    "default.qubit": Speed(2e-3, 1.5e-4, 1e-8, 3e-10, 4, broadcasts=True),
    "default.mixed": Speed(2e-3, 3e-4, 2e-8, 6e-10, 6, broadcasts=True),
}
