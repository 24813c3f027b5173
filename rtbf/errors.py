"""The two kinds of failure that a user is told about without a traceback."""


class InputError(ValueError):
    """A pipeline, file or argument is wrong. The message says where, what, and what to do."""


class RunError(RuntimeError):
    """Something failed while running, such as a radio or a disk. The message names the cause."""
