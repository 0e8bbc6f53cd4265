"""Choosing a device, and ``polar.qubit``, the library's own."""

from pl_polar.devices.polar_qubit import PolarQubit

__all__ = ["PolarQubit"]
