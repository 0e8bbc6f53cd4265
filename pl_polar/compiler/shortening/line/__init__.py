"""A task as pairs of matrix product states, and the fit along a line. See docs/mathematics/line.md."""
