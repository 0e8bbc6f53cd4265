"""Gates that follow from a matrix by a fixed recipe, with no fit."""
