"""Circuits as plain numbers: tables of gates, the two forms that a fit moves, couplings and costs. No PennyLane."""
