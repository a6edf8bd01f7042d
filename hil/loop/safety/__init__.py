"""Alarms, and the checks that put a rig in its safe state."""
