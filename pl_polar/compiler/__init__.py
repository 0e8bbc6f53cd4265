"""Circuits from numbers: the searches and all that they need. Nothing here knows PennyLane or a plan."""
