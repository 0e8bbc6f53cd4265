"""Reading and checking arrays, and the classical mathematics. Nothing here imports PennyLane."""
