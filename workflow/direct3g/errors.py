"""The one error that a user can cause and mend."""


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause, and what to do."""
