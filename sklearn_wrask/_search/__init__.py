"""The CV estimator's grid, its scores and its table of results."""
