"""Errors whose message is meant for the user: one line that names the cause and the cure."""


class BedsideError(Exception):
    """The base of every error that Bedside raises on purpose. Its message names the cause."""


class InputError(BedsideError, ValueError):
    """A value or a file that cannot be used as given."""


class NewerDataError(InputError):
    """Data that a later Bedside stored. It is sound, and this one must leave it as it is."""
