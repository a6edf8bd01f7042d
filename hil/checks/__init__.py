"""Tests of a device: cases, the runner that plays them, and the judge of their recordings."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
