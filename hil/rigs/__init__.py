"""Rig files: which devices make up a bench, its patient and its limits."""
