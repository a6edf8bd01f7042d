"""A user's own controller, in Python, in another program or in an FMU."""

from hil.simulation.controllers.interface import Controller, ControllerFault, Inputs

__all__ = ["Controller", "ControllerFault", "Inputs"]
