"""Moving a circuit's gates until it does a job. See docs/mathematics/fitting.md. No PennyLane."""
