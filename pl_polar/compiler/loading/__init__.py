"""One layout of gates for a whole data set, and angles for each row. See docs/mathematics/loading.md.

A *layout* is a gate table in which every rotation, and the global phase, takes the row's next angle.
"""
