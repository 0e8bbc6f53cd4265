"""The PennyLane transform that gives a user's own circuits our short gates."""

from pl_polar.transform.entry import synthesize

__all__ = ["synthesize"]
