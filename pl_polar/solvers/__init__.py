"""The classical solvers that find the best measurement for given states. No PennyLane."""
