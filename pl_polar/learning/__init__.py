"""Learning the unitary behind a device's shots."""
