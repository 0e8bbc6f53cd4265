"""One file a problem: the user's data, then a block-encoding, then a plan."""
