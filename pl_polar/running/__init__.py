"""From a circuit and the user's inputs to a result."""
