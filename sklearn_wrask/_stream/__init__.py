"""`partial_fit`."""
