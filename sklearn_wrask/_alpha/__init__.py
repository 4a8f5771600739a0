"""The choice of alpha: an exact fit, held-out rows, a known noise level, or early stopping."""
