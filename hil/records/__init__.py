"""Recordings in memory, and the run folder that keeps one on disk."""
