"""All that a client has seen, kept so that a call carries only what bears on it.

A call uses whole collections and one partition, so the marks of other partitions can stay behind.
No mark is ever just dropped: past the bound, the oldest partition's go with every call, until a
node trades them for the root's word as it does any full bookmark.
"""

from collections import OrderedDict, defaultdict
from threading import Lock

from leafward.client.marks import FULL_LENGTH, GENERATION, MAX_LENGTH, NONE, Marks, Writes, joined
from leafward.partitions import split

MOST_PARTITIONS = 100_000


class Memory:
    """Safe to share between threads."""

    def __init__(self, marks: Marks = NONE, most_partitions: int = MOST_PARTITIONS) -> None:
        self._most_partitions = most_partitions
        self._lock = Lock()
        self._shared = marks.only(lambda name: split(name)[1] is None)
        self._shared = self._shared._replace(at_root=marks.at_root)
        self._apart = OrderedDict[str, str]()
        """Each partition's marks, as text, which is small. The last to be called is last."""
        groups = defaultdict[str, Writes](dict)
        for key, seq in marks.writes.items():
            if (partition := split(key[0])[1]) is not None:
                groups[partition][key] = seq
        generation = self._shared.generation
        for partition, writes in groups.items():
            self._keep(partition, Marks(writes | generation))

    def everything(self) -> Marks:
        with self._lock:
            return joined(*map(Marks.parse, self._apart.values()), self._shared)

    def recall(self, partition: str | None) -> tuple[Marks, str]:
        """What to send with a call, and its text."""
        if partition is None:
            return self._shared.fitting(FULL_LENGTH)
        with self._lock:
            shared, text = self._shared, self._apart.get(partition)
        # Last, so that the marks of other partitions are the first to be held back.
        needed = shared.only(lambda name: split(name)[1] in (None, partition))
        return joined(shared, needed, Marks.parse(text) if text else NONE).fitting(MAX_LENGTH)

    def learn(self, partition: str | None, sent: Marks, received: Marks) -> None:
        """As `Marks.after`."""
        with self._lock:
            shared = self._shared.after(sent, received)
            if partition is None:
                self._shared = shared
                return
            text = self._apart.pop(partition, None)
            own = (Marks.parse(text) if text else NONE).after(sent, received)
            own = own.only(lambda name: split(name)[1] == partition or name == GENERATION)
            rest = {
                key: seq
                for key, seq in shared.writes.items()
                if key[0] == GENERATION or seq > own.writes.get(key, -1)
            }
            self._shared = Marks(rest, shared.at_root)
            if any(name != GENERATION for name, _ in own.writes):
                self._keep(partition, own)

    def _keep(self, partition: str, marks: Marks) -> None:
        """`marks` name their generation, since the shared ones may move on to another."""
        self._apart[partition] = marks.text()
        if len(self._apart) > self._most_partitions:
            _, oldest = self._apart.popitem(last=False)
            self._shared = joined(Marks.parse(oldest), self._shared)
