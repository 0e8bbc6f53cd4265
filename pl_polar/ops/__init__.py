"""PennyLane operators: oracles, block-encodings and the polar isometry, each down to CNOTs."""

from pl_polar.ops.block_encoding import BlockEncoding
from pl_polar.ops.conditioned import Conditioned
from pl_polar.ops.isometry import PolarIsometry
from pl_polar.ops.resources import Resources
from pl_polar.ops.state_oracle import StateOracle

__all__ = ["BlockEncoding", "Conditioned", "PolarIsometry", "Resources", "StateOracle"]
