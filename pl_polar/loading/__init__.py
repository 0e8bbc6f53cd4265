"""A data set as one short circuit, with angles for each row."""
