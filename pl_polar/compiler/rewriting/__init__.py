"""Shortening a circuit that is given as gates, at any width. See docs/mathematics/rewriting.md. No PennyLane."""
