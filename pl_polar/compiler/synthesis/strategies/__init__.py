"""The ways to turn a matrix into gates, one per file. ``synthesis.choice`` lists them."""
