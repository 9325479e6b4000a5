"""A scalar whose type is still open: readers make it, and the kind of its key settles it."""


class Plain(str):
    """A YAML scalar without quotes. Its key decides whether `007` is a name or a number."""

    __slots__ = ()

    @property
    def null(self) -> bool:
        return self in ("", "~", "null", "Null", "NULL")
