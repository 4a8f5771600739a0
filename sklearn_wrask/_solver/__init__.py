"""The methods, the plan that chooses among them, and the loop that runs it."""
