"""Quantum signal processing: polynomials, phase angles and responses. Nothing here imports PennyLane."""

from pl_polar.qsp.angles import phase_angles
from pl_polar.qsp.sign import sign_degree, sign_polynomial

__all__ = ["phase_angles", "sign_degree", "sign_polynomial"]
