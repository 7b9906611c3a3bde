"""The errors that users are meant to see, and to catch."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message says what, where and what to do."""


class InfeasibleError(ValueError):
    """The stations cannot serve every terminal, or no packing of whole terminals was found."""


class VerificationError(ValueError):
    """A result's numbers do not prove what its status claims. The message names the snapshot."""
