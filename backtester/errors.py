"""The errors that this project raises on purpose."""


class BacktestError(Exception):
    """The base of the errors of runs, optimizers and result folders. Bad input data raises `DataError` instead."""


class ConfigError(BacktestError, ValueError):
    """A parameter, specification or study file is wrong."""


class StorageError(BacktestError):
    """A result folder cannot be read or written."""
