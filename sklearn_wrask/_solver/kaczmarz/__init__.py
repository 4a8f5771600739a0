"""The paper's method: steps on one row, or on one block, at a time."""
