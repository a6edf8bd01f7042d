"""Checks of this computer and of a rig's devices, which move nothing."""
