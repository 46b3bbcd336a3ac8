"""The errors that bad input raises. The command line prints them and exits with status 2."""


class SetmemError(ValueError):
    """Input that setmem cannot work with. The message names the file, the place and the cause."""


class ModelError(SetmemError):
    """A model file, or a model given in Python, is not valid."""


class LogError(SetmemError):
    """A log cannot be read, or lacks what the model needs."""


class CalibrationError(SetmemError):
    """The healthy logs cannot calibrate the model."""


class MonitorFileError(SetmemError):
    """A monitor or state file is damaged, or was written by a later release."""
