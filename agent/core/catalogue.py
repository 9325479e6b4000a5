"""The functions and collections in force, and what has been measured of them."""

from msgspec import Struct

from leafward.model import Application, Function

RESTORE = "restore/"
"""With a collection's name, the function that loads a page of a dump. It is for operators only."""


class Profile(Struct, frozen=True):
    """A function, with its collections sorted by what they demand of a call."""

    function: Function
    name: str
    collections: tuple[str, ...]
    strong: str | None
    eventual: tuple[str, ...]
    writer: bool


class Catalogue:
    def __init__(self) -> None:
        self.sizes_mb: dict[str, float] = {}
        """Measured elsewhere, for collections that have outgrown their declared size."""
        self._load(Application(digest=""))
        self.deployed: Application | None = None
        """None until the node has joined its tree."""

    def adopt(self, application: Application) -> None:
        self._load(application)
        self.deployed = application

    def _load(self, application: Application) -> None:
        self.application = application
        self.policy = application.policy
        """It goes with all that policies say to each other: during a deploy, neighbours differ."""
        self.tuning = application.tuning
        self.limits = application.limits
        self.collections = {collection.name: collection for collection in application.collections}
        self.functions = {function.name: function for function in application.functions}
        self.measured_ms: dict[str, float] = {}
        """At speed 1, for handlers that declare no `exec_ms`."""
        self._profiles: dict[str, Profile] = {}

    def profile(self, name: str) -> Profile | None:
        profile = self._profiles.get(name)
        if profile is None and (function := self._function(name)) is not None:
            used = function.collections
            strong = next((each for each in used if self.collections[each].strong), None)
            eventual = tuple(each for each in used if each != strong)
            profile = Profile(function, name, used, strong, eventual, bool(function.writes))
            self._profiles[name] = profile
        return profile

    @property
    def application_bytes(self) -> int:
        initial = (each.initial for each in self.application.collections)
        parts = (self.application.files, *initial)
        return sum(len(key) + len(value) for part in parts for key, value in part.items())

    def is_strong(self, name: str) -> bool:
        return name in self.collections and self.collections[name].strong

    def lease_s(self, name: str) -> float:
        """0 for a collection whose leader needs no lease."""
        collection = self.collections.get(name)
        return (collection.failover_after_s or 0.0) if collection else 0.0

    def declared_mb(self, name: str) -> float:
        return self.collections[name].size_mb if name in self.collections else 0.0

    def size_mb(self, name: str) -> float:
        return max(self.declared_mb(name), self.sizes_mb.get(name, 0.0))

    def exec_ms(self, function: Function) -> float:
        return function.exec_ms or self.measured_ms.get(function.name, 0.0)

    def _function(self, name: str) -> Function | None:
        collection = name.removeprefix(RESTORE)
        if collection != name and collection in self.collections:
            return Function(name, writes=(collection,))
        return self.functions.get(name)
