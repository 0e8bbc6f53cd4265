"""From matrices to the angles of gates. No PennyLane."""
