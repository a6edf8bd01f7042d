"""What stands in for hardware: the simulated bench, and a user's controller on it."""
