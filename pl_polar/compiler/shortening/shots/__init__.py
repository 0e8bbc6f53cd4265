"""A task as the shots of an experiment. See docs/mathematics/graphs.md."""
