"""A simulated bench for other projects' tests."""
