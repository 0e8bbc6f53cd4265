"""A task as state vectors: its goals, the climb through the counts, and the judging of circuits on a chip."""
