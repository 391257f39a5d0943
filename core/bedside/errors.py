"""Errors whose message is meant for the user: one line that names the cause and the cure."""


class BedsideError(Exception):
    """Base of every error that Bedside raises on purpose."""


class InputError(BedsideError, ValueError):
    """A value or a file that cannot be used as given."""
