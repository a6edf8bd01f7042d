"""What can go wrong with an instrument. Each message gives the cause and the remedy."""


class DeviceError(Exception):
    """A device refused, answered wrongly or failed."""


class PortError(DeviceError):
    """A port could not be opened, or went away."""


class AbsentError(PortError):
    """Nothing is there: the port does not exist, or no device answers on it."""
