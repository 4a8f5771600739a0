"""A fit, from validated data and settings to plain results."""
