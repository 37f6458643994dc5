"""The errors that this project raises on purpose."""


class BacktestError(Exception):
    """Base class. The message is written for the user."""


class ConfigError(BacktestError, ValueError):
    """A parameter, specification or study file is wrong."""


class StorageError(BacktestError):
    """A result folder cannot be read or written."""
