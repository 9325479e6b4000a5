"""The errors that Leafward raises, and the one that handlers do."""


class LeafwardError(Exception):
    """Something went wrong that the message explains. A command ends with status 1."""


class InputError(LeafwardError):
    """The user's input is at fault: the message says where, and the mend. Exit status 2."""


class AccessError(LeafwardError):
    """A handler used a collection in a way that its function does not declare, or too late."""


class Reject(Exception):
    """Raised by a handler to refuse a call with an HTTP status. Nothing is written."""

    def __init__(self, status: int, detail: str = "") -> None:
        if not (isinstance(status, int) and 400 <= status <= 599):
            raise ValueError(f"Reject takes a status from 400 to 599, not {status!r}")
        super().__init__(status, detail)
        self.status = int(status)
        self.detail = str(detail)
