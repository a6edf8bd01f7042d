"""The Qt console: a client of the public API of `hil`."""
