"""A measurement whose states are too wide or too many for vectors. See docs/mathematics/wide_measurements.md."""
