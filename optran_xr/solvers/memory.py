"""The memory of a user's function, on its way from one chunk of time to the next."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import cloudpickle


class Memory(Mapping[str, Any]):
    """It travels between processes as bytes, and is unpickled only by the task that reads it.

    It may hold objects whose classes the receiving process has not loaded yet. A dask worker that
    cannot unpickle a value asks for it again for ever, whereas a task that fails is reported.
    """

    def __init__(self, contents: Mapping[str, Any] | bytes) -> None:
        self._contents = contents

    @cached_property
    def _entries(self) -> Mapping[str, Any]:
        contents = self._contents
        return cloudpickle.loads(contents) if isinstance(contents, bytes) else contents

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        contents = self._contents
        return Memory, (contents if isinstance(contents, bytes) else cloudpickle.dumps(contents),)

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
