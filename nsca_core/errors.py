"""The two ways in which a caller's input can be wrong. Messages give the cause and the remedy."""


class BadRecord(ValueError):
    """The recording can't be processed as it is, and trying again won't help."""


class BadSettings(ValueError):
    """A method, setting or argument is misspelt or out of range."""
