"""Showing an adaptive cluster how many workers a study could use."""

import itertools
import time
import uuid
from collections import deque
from typing import Any

# Dask sizes such a cluster to clear its backlog in 5 s, and counts 0.5 s for an unknown task.
_PLACEHOLDERS_A_THREAD = 10
_MOST_THREADS = 500
_MEMORY_SECONDS = 30.0


class Demand:
    """Tasks that stand for the work to come, and that no worker can take.

    We send only as many real tasks as there are workers, so those would never ask for more.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._placeholders = client, list[Any]()
        self._keys = map(f"hpcsel_demand-{uuid.uuid4().hex}{{}}".format, itertools.count())
        self._recent: deque[tuple[float, int]] = deque()

    def update(self, threads: int) -> None:
        """Ask for so many threads, or for more if they were wanted lately."""
        self._recent.append((now := time.monotonic(), min(threads, _MOST_THREADS)))
        while self._recent[0][0] < now - _MEMORY_SECONDS:
            self._recent.popleft()
        count = _PLACEHOLDERS_A_THREAD * max(own for _, own in self._recent)
        del self._placeholders[count:]
        if keys := list(itertools.islice(self._keys, count - len(self._placeholders))):
            nowhere = {"hpcsel placeholder": 1}
            self._placeholders += self._client.map(
                abs, [0] * len(keys), key=keys, resources=nowhere
            )

    def close(self) -> None:
        self._placeholders.clear()
