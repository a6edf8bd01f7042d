"""A hardware-in-the-loop bridge for ventilator and CPAP benches. Never for use on a patient.

The names here are the public API. Each is imported when first used, so `import hil` is instant.
"""

import sys

import lazy_loader

from hil.base.moved import MovedModules

sys.meta_path.insert(0, MovedModules())

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
