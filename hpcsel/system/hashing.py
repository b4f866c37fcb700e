"""Short, stable names for content."""

import hashlib
import json
from typing import Any


def digest(*parts: Any) -> str:
    """A hash of the parts, in 20 hex digits. Each is bytes, or data that JSON can hold."""
    hashed = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()
        hashed.update(len(data).to_bytes(8, "little") + data)
    return hashed.hexdigest()[:20]
