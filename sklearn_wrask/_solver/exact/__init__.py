"""The methods for alpha = 0."""
