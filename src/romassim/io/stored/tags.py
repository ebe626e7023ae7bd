"""The names under which files know the package's dataclasses. A tag never changes, whatever its class is called."""

import dataclasses
import sys
from collections.abc import Mapping


class Tags:
    """The types that a file may hold. Reading it constructs no others.

    The package's own types are listed by tag. The state of a user's method may hold further dataclasses: each is
    tagged `module:name`, and sought in the modules that define `method` and its bases.
    """

    def __init__(self, types: Mapping[str, type], method: type | None = None) -> None:
        self._types = types
        self._tags = {kind: tag for tag, kind in types.items()}
        modules = [sys.modules[base.__module__] for base in (method.__mro__ if method else ())]
        self.foreign = {
            _foreign_tag(kind): kind
            for module in modules
            for kind in vars(module).values()
            if isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind not in self._tags
        }

    def tag_of(self, kind: type) -> str:
        return self._tags.get(kind) or _foreign_tag(kind)

    def type_of(self, tag: str) -> type:
        """Raises a KeyError for a tag that is unknown, or that could mean two types."""
        if ":" not in tag:
            return self._types[tag]
        # A script that saved as __main__ may be imported under its own name later.
        namesakes = [kind for kind in self.foreign.values() if kind.__qualname__ == tag.partition(":")[2]]
        return namesakes[0] if len(namesakes) == 1 else self.foreign[tag]


def _foreign_tag(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


PLAIN = Tags({})  # for numbers, text and arrays alone
