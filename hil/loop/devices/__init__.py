"""A rig's drivers as the loop sees them, and which of them gives each signal."""
