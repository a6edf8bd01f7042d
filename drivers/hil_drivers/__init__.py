"""Transports, and a folder per instrument: its codec, its driver and its emulator."""
