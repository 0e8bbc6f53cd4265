"""Fitting shallow circuits on any graph, to exact pairs or to shots. See docs/mathematics/graphs.md."""
