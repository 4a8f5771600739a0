"""Huber's loss: find the outliers, fit the other rows, and then solve on all rows."""
