"""Everything that users pass is checked here, once, before it reaches a lower layer."""
