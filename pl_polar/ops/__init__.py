"""PennyLane operators: oracles, block-encodings and the polar isometry, each down to CNOTs."""

from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.export import estimator, specs  # noqa: F401  (they register our operators)
from pl_polar.ops.export.resources import Resources
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.ops.qsvt.isometry import PolarIsometry

__all__ = ["BlockEncoding", "Conditioned", "PolarIsometry", "Resources", "StateOracle"]
