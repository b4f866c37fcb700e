"""Text with placeholders, such as "--power={power}". Other braces are left alone."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from hpcsel.errors import StudyError, suggestion

# What every attempt has, beside its design's values.
PROVIDED = "seed", "folder", "slot", "port", "cpus", "study", "python"


@dataclass(frozen=True)
class Template:
    """A text, split into its fixed parts and its placeholders."""

    parts: tuple[str | tuple[str, str], ...]  # text, or a name and its format

    @classmethod
    def parse(
        cls, text: str, known: Collection[str], where: str, lenient: bool = False
    ) -> Template:
        """Split a text. With `lenient`, an unknown name is text unless it looks misspelt."""
        name = "|".join([*map(re.escape, known), r"[^\W\d]\w*"])
        field = rf"\{{\{{({name})\}}\}}|(?<!\$)\{{({name})(?::([\w.,#<>^=+-]{{1,12}}))?\}}"
        parts: list[str | tuple[str, str]] = []
        position = 0
        for match in re.finditer(field, text):
            escaped, own, form = match.groups()
            if own and own not in known:
                if form or (lenient and not difflib.get_close_matches(own, known, cutoff=0.8)):
                    continue
                raise StudyError(
                    f"{where}: {{{own}}} is no parameter of the designs. {suggestion(own, known)} "
                    f"For that text itself, write {{{{{own}}}}}."
                )
            parts += text[position : match.start()], (own, form or "") if own else f"{{{escaped}}}"
            position = match.end()
        return cls(tuple(part for part in (*parts, text[position:]) if part))

    @property
    def fields(self) -> list[tuple[str, str]]:
        return [part for part in self.parts if isinstance(part, tuple)]

    def outline(self, values: Mapping[str, str]) -> str:
        """The text with these values, and a space for every other placeholder."""
        return "".join(p if isinstance(p, str) else values.get(p[0], " ") for p in self.parts)

    def fill(self, values: Mapping[str, Any], escape: Callable[[str], str] = str) -> str:
        """The text with its values put in. Braces within a value stay text."""
        return "".join(
            part if isinstance(part, str) else escape(as_text(values[part[0]], part[1]))
            for part in self.parts
        )


def as_text(value: Any, form: str) -> str:
    if form:
        return format(value, form)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
