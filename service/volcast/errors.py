"""The error that every layer raises for input that a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the fix."""
