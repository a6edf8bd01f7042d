"""The 100 Hz loop: its clock, its devices, the tick, and the session that users hold."""
