"""The names of partitions.

Inside a tree a partition is a collection, named `carts/alice`: no declared name has a `/`. If
`carts` is dropped and declared again, its partitions get a new prefix, so that nothing which a node
has kept of the old ones can be taken for theirs.
"""

from urllib.parse import quote

LONGEST = 200
_MARK = "\t"
"""It is not printable, so no partition's own name starts with it."""


def fault_in(partition: object) -> str | None:
    """Why this cannot name a partition, if it cannot."""
    if isinstance(partition, str) and 0 < len(partition) <= LONGEST and partition.isprintable():
        return None
    return f"a partition's name is 1 to {LONGEST} printable characters, not {partition!r:.60}"


def prefix(collection: str, drops: int = 0) -> str:
    return f"{collection}/{_MARK}{drops}{_MARK}" if drops else f"{collection}/"


def is_partition(name: str) -> bool:
    return "/" in name


def join(name: str, partition: str | None) -> str:
    """A collection's or a function's name for one partition, as people and plans write it."""
    return name if partition is None else f"{name}/{partition}"


def collection_of(name: str) -> str:
    """The declared collection."""
    return name.partition("/")[0]


def split(name: str) -> tuple[str, str | None]:
    """The declared collection, and the partition if `name` is one's."""
    collection, slash, rest = name.partition("/")
    return collection, rest.rpartition(_MARK)[2] if slash else None


def label(name: str) -> str:
    """What people see."""
    return "/".join(filter(None, split(name)))


def invoke_path(function: str, partition: str | None = None) -> str:
    """Where a call is posted. Dots are encoded too, since proxies resolve `.` and `..`."""
    path = f"/invoke/{quote(function, safe='', errors='surrogateescape')}"
    if partition is None:
        return path
    return f"{path}/{quote(partition, safe='', errors='surrogateescape').replace('.', '%2E')}"
