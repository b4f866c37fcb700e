"""A table's headers, matched to the study's names whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """A name without its differences of case, spacing and Unicode form."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


def is_remarks(header: str) -> bool:
    return re.search(r"(?i)remark|note|comment|descr", header) is not None


def respelt(headers: Collection[str], wanted: Iterable[str]) -> list[str]:
    """The headers, each in the spelling of the wanted name that it alone matches, if any."""
    wanted = list(wanted)
    spelling = {}
    for name in wanted:
        alike = [own for own in headers if own not in wanted and folded(own) == folded(name)]
        rivals = {own for own in wanted if folded(own) == folded(name) and own not in headers}
        if len(alike) == 1 and rivals == {name}:
            spelling[alike[0]] = name
    return [spelling.get(own, own) for own in headers]


class Row(dict[str, Any]):
    """A design from a table. A function finds "Tx Power" in it as "tx_power" too."""

    def _header(self, name: Any) -> Any:
        # In one letter the case may be the meaning, as in an (s, S) policy.
        if not isinstance(name, str) or len(name) < 2 or dict.__contains__(self, name):
            return name
        alike = [own for own in self if folded(own) == folded(name)]
        return alike[0] if len(alike) == 1 else name

    def __missing__(self, name: str) -> Any:
        if (header := self._header(name)) == name:
            raise KeyError(name)
        return self[header]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self._header(name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self._header(name), default)
