"""Outputs among a program's other lines: records, `name = value`, and what R prints.

A line is taken only if all of it is understood. Any other line that gives one of the study's
outputs a number is a rival reading.
"""

import re
from bisect import bisect_right
from collections.abc import Collection, Mapping
from itertools import accumulate
from typing import Any

from hpcsel.models.command.reading.candidates import Candidate, Candidates, Read, Unreadable, key_of
from hpcsel.models.command.reading.values import QUOTED, parse_record, read_number, shown
from hpcsel.models.command.reading.xml_document import Document
from hpcsel.tables.numbers import is_overflow

_LONGEST = 4000  # characters of a line of pairs or of a printed vector
_TRUTHS = {"true": 1.0, "false": 0.0}
_MISSING = r"NA|N/A|NULL|None|null|nil|undefined|\*\*+"

# What loggers put first: times, a level, and tags in brackets.
_STAMP = re.compile(
    r"(?:(?:\[[^\]\[{=]*\]|\d{4}[-/]\d\d[-/]\d\dT?|\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?"
    r"|(?:INFO|DEBUG|NOTICE)\b(?::[\w.]+:)?|[\w.]+ - (?=INFO)|[-*>|•]+(?=\s))[\s:|]*)*"
)
_WORD = r"[^\W\d][\w./-]*+"
_LABEL = rf"{_WORD}(?: {_WORD}){{0,5}}(?: ?[(\[][^\s()\[\]]{{1,12}}[)\]])?"
_PAIR = re.compile(
    rf"(?P<name>{_LABEL})(?:\s*\.{{2,}})?\s*(?P<sign>=|:)(?P<gap>\s*)"
    r"(?P<value>(?:[^\s,;|]|,(?=\d))+)(?P<end>\s*[,;|]\s*|\s*)"
)
_HEADING = re.compile(rf"{_WORD}(?: {_WORD})*[:.!,]\s+")
_NO_RESULT = re.compile(
    r"(?i)\b(?:config\w*|inputs?|param\w*|settings?|options|args|arguments|using|defaults?|init\w*"
    r"|start\w*|running|progress|partial|interim|current|so far|warm-?up|step|iter\w*|epoch)\b"
    r"|\b(?:warn\w*|expected|target|previous)\b|\d%|\d/\d+\s*\]"
)
_ASIDE = re.compile(
    r"(?i)step|iter(?:ation)?|epoch|tick|progress|(?:running|starting|using|.* with) .*"
)
_RECORD = re.compile(r"""\{\s*(?:["']|\d+:|np\.|$)""")
_BRACES = re.compile(rf"{QUOTED}|[{{}}]")
_XML = re.compile(r"<\?xml|<!--|<!DOCTYPE|<[^\W\d](?:[^>]*|.*>)$")
_R_VALUE = re.compile(r"\[1\]\s+(.*)")
_R_NAME = re.compile(r"(?:\$(?:[\w.]+|`[^`]+`))+")

_CRASH = (
    r"Traceback \(most|(?i:segmentation (?:fault|violation)|core dumped|execution halted|"
    r"out of memory|unhandled exception|exception in thread|floating point exception$)|"
    r"\bSIG(?:SEGV|ABRT|FPE|BUS|KILL)\b|\b(?:Killed|Aborted)\b|^terminate called|^panic:|"
    r"\bFATAL\b|\bERROR\b|^\W*(?i:fatal|error)(?::| in | error\b| termination)"
)
_CRASHED = re.compile(_CRASH, re.MULTILINE)
_GAVE_UP = re.compile(
    rf"{_CRASH}|\w(?:Error|Exception)\b|(?i:^\W*(?:failed|aborted|killed|interrupted|timed out)\b|"
    r"\b(?:aborting|crashed|diverged|not converge|failed to|an error|quitting \(on error)|"
    r"\b(?:simulation|run|solver|program|model|status):? (?:has |was )?"
    r"(?:failed|aborted|interrupted|error|timed out|incomplete)|incomplete (?:run|result|sim))"
)


def read(
    text: str, where: str, wanted: Collection[str], given: Mapping[str, Any], errors: str = ""
) -> Read | None:
    """The text's one reading, None if it has no outputs, or else Unreadable is raised.

    `given` has the run's parameters and seed, which the program may only be repeating.
    """
    scan = _Scan(text, wanted, given)
    cure = "Choose with model.patterns, or have the program give each output once, as in delay = 1."
    if scan.has_rows:
        cure = "If each row is a step, write them to model.output_file, and set model.series."
    elif scan.has_xml:
        cure = (
            "Name one element by its id, as in edge.ID.speed. If each is a step of "
            "model.output_file, set model.series."
        )
    if not (chosen := scan.found.one_reading(cure)):
        return None
    needed = [own for name, own in chosen.items() if name in wanted] or list(chosen.values())
    first = min(needed, key=lambda own: own.line)
    number, last = scan.others[-1] if scan.others else (0, "")
    if number == text.rstrip().count("\n") + 1 and read_number(last) not in (None, first.value):
        raise Unreadable(f"the result may be {first}, or {shown(last)} on the last line. {cure}")
    later = (line for number, line in scan.others if number > first.line and _GAVE_UP.search(line))
    if sign := next(later, None) or next(filter(_CRASHED.search, errors.split("\n")), None):
        raise Unreadable(
            f"{first} may be a partial result, as the program also said {shown(sign.strip())}. "
            "If that is no failure, read the outputs with model.patterns."
        )
    return Read(
        {name: own.value for name, own in chosen.items() if own.value is not None},
        {name: f"{where}, line {own.line:,}: {shown(own.text)}" for name, own in chosen.items()},
    )


def _value_of(text: str) -> float | None:
    return _TRUTHS[word] if (word := text.lower()) in _TRUTHS else read_number(text)


class _Scan:
    """One pass over a text. Each way to read a line returns the number of lines that it took."""

    def __init__(self, text: str, wanted: Collection[str], given: Mapping[str, Any]) -> None:
        self.found, self._text, self._lines = Candidates(wanted), text, text.split("\n")
        self._starts = [0, *accumulate(len(line) + 1 for line in self._lines)]
        self._given = {key_of(name): value for name, value in given.items()}
        self._mentions = {name: _mention_of(name) for name in wanted}
        self.others: list[tuple[int, str]] = []  # the lines that gave nothing
        self.has_rows = self.has_xml = False
        ways, at = (self._xml, self._record, self._r_value, self._columns, self._pairs), 0
        settings = False
        while at < len(self._lines):
            line = self._lines[at].strip()
            # What is indented below a heading such as "Settings:" is no result.
            settings = settings and self._lines[at][:1] in (" ", "\t")
            tried = ways if line and not settings else ()
            taken = next(filter(None, (way(at, line) for way in tried)), 0)
            if line and not taken:
                settings |= line[-1] == ":" and bool(_NO_RESULT.search(line))
                self._other(at, line)
            at += taken or 1

    def _add(
        self, name: str, value: str, at: int, text: str, doubt: str = "", in_record: bool = False
    ) -> None:
        if (number := _value_of(value)) is None:
            doubt = value if is_overflow(value) else "that is no plain number"
        self.found.add(Candidate(name, number, at + 1, text, doubt, in_record))

    def _is_echo(self, name: str, number: float | None) -> bool:
        """Whether a value is that of the input of its name, to the digits that it shows."""
        given = self._given.get(key_of(name))
        if number is None or not isinstance(given, int | float):
            return False
        return any(round(given, digits) == number for digits in range(17))

    def _other(self, at: int, line: str) -> None:
        self.others.append((at + 1, line))
        if (number := read_number(line)) is not None and not self._is_echo("seed", number):
            self._add("y", line, at, line, "a number with no name must be the last line")
        for name, mention in self._mentions.items():
            for match in mention.finditer(line):
                doubt = "the line has another form or a unit, or may be progress or a setting"
                self._add(name, match[1].rstrip("."), at, line, doubt)

    def _xml(self, at: int, line: str) -> int:
        if not _XML.match(line):
            return 0
        document = Document(at + 1)
        rest = (self._lines[number] + "\n" for number in range(at, len(self._lines)))
        for item in document.items(rest):
            names = [item.name]
            if item.labelled != item.name and self.found.wants(item.labelled):
                names.append(item.labelled)
            for name in names:
                self._add(name, item.text, item.line - 1, f"{name} = {item.text}", in_record=True)
        self.has_xml |= document.has_begun
        return (document.line - at) * document.has_begun

    def _record(self, at: int, line: str) -> int:
        if not (opening := _RECORD.search(line)):
            return 0
        start = self._text.index(line, self._starts[at]) + opening.start()
        depth, before = 0, line[: opening.start()]
        for brace in _BRACES.finditer(self._text, start):
            if not (depth := depth + (brace[0] == "{") - (brace[0] == "}")):
                break
        else:
            raise Unreadable(f"{shown(line)} on line {at + 1:,} is cut short. Have it end with }}.")
        last = bisect_right(self._starts, brace.start()) - 1
        if (pairs := parse_record(self._text[start : brace.end()])) is None:
            for row in range(at, last + 1):  # so that a part is not taken for the whole
                self._other(row, self._lines[row].strip())
            return last - at + 1
        self._other(last, self._text[brace.end() : self._starts[last + 1]].strip())
        heading = before[_stamp_length(before) :]
        doubt = ""
        if _NO_RESULT.search(before) or re.search(r"\d|^#", heading):
            doubt = f"{shown(before.strip())} may mark progress or a setting"
        elif all(x is None or self._is_echo(name, x) for name, x in pairs):
            doubt = "that only repeats the program's inputs"
        elif _GAVE_UP.search(before):
            doubt = f"{shown(before.strip())} may mark a failure"
        for name, number in pairs:
            own = doubt if number is not None else "that is no number"
            if number is None and re.search(rf"{re.escape(name)}\W\s*:\s*\*\*", line):
                own = "**"
            self.found.add(Candidate(name, number, at + 1, line, own, in_record=True))
        if all(number is None for _, number in pairs):  # such as {"error": "diverged"}
            self.others.append((at + 1, re.sub(r"""["'{}]""", "", line)))
        return last - at + 1

    def _r_value(self, at: int, line: str) -> int:
        if not (printed := _R_VALUE.fullmatch(line)):
            return 0
        value, above = printed[1], self._lines[at - 1].strip() if at else ""
        if len(value) > 1 and value[0] == value[-1] == '"':
            inner = value[1:-1].replace('\\"', '"')
            if (pairs := parse_record(inner) if inner[:1] == "{" else None) is not None:
                for name, number in pairs:
                    doubt = "that is no number" * (number is None)
                    self.found.add(Candidate(name, number, at + 1, line, doubt, in_record=True))
            elif not self._pairs(at, inner):
                self._other(at, inner)
        elif _R_NAME.fullmatch(above):
            name = above[1:].replace("`", "").replace("$", ".")
            self._add(name, value, at, f"{above} {line}")
        elif read_number(value.split()[0]) is None and not re.match(_MISSING, value):
            return 0  # such as TRUE, which many a call returns
        elif not self._is_echo("seed", read_number(value)):
            self._add("y", value, at, line)
        return 1

    def _columns(self, at: int, line: str) -> int:
        """Names with numbers right-aligned below them: R's named vector, or a printed frame."""
        header = self._lines[at]
        if len(header) > _LONGEST or not re.fullmatch(rf"{_WORD}(?: +{_WORD})*", line):
            return 0
        names = {word.end(): word[0] for word in re.finditer(r"\S+", header)}
        if len(names) == 1 and not (header.endswith(" ") or self.found.wants(line)):  # as R ends it
            return 0
        below = at + 1
        while below < len(self._lines):
            cells = list(re.finditer(r"\S+", self._lines[below][:_LONGEST]))
            cells = cells[len(cells) == len(names) + 1 and cells[0].start() == 0 :]  # a row's label
            if [cell.end() for cell in cells] != list(names) or not any(
                read_number(cell[0]) is not None for cell in cells
            ):
                break
            for cell in cells:
                name = names[cell.end()]
                self._add(name, cell[0], below, f"{name} = {cell[0]}")
            below += 1
        self.has_rows |= below > at + 2
        return below - at if below > at + 1 else 0

    def _pairs(self, at: int, line: str) -> int:
        if len(line) > _LONGEST:
            return 0
        start = _stamp_length(line)
        while not (pairs := _pairs_in(line, start)):
            if not (heading := _HEADING.match(line, start)):
                return 0
            start = heading.end()
        if _NO_RESULT.search(line[:start]) or _GAVE_UP.search(line[:start]):
            return 0
        # A counter beside a value marks progress, and "Running with a = 1, b = 2" has settings.
        unwanted = [own["name"] for own in pairs if not self.found.wants(own["name"])]
        if len(pairs) > 1 and any(map(_ASIDE.fullmatch, unwanted)):
            return 0
        for pair in pairs:
            name, value = pair["name"], _without_full_stop(pair["value"])
            doubt = ""
            is_aside = key_of(name) in self._given or _ASIDE.fullmatch(name)
            if is_aside and not self.found.wants(name):
                continue
            if self._is_echo(name, _value_of(value)):
                doubt = "that only repeats the program's input"
            elif pair["sign"] == ":" and not pair["gap"] and not self.found.wants(name):
                continue  # such as localhost:8080
            elif _value_of(value) is None:
                self.others.append((at + 1, line))
                if not re.search(rf"\d|^(?:{_MISSING})$", value):
                    continue  # such as "delay: computing..."
            self._add(name, value, at, line, doubt)
            plainer = re.sub(r"(?i)^(?:(?:the|final|results?)[ _])+|[ _]final$| ?[(\[].*", "", name)
            if plainer != name and not self.found.wants(name):
                self._add(plainer, value, at, line, f"its name there is {name!r}")
        return 1


def _stamp_length(line: str) -> int:
    return stamp.end() if (stamp := _STAMP.match(line)) else 0


def _without_full_stop(value: str) -> str:
    return value[:-1] if value[-1] == "." and value[-2:-1].isdigit() else value


def _pairs_in(line: str, start: int) -> list[re.Match[str]]:
    """The pairs of name and value that make up all the rest of the line, if they do."""
    pairs: list[re.Match[str]] = []
    while start < len(line):
        if not (pair := _PAIR.match(line, start)):
            return []
        # In "delay = 1 ms loss = 2", the second name would hide a unit.
        if pairs and not pairs[-1]["end"].strip() and " " in pair["name"]:
            return []
        if "=" in pair["value"] or pair["value"].endswith(":"):
            return []
        pairs.append(pair)
        start = pair.end()
    return pairs


def _mention_of(name: str) -> re.Pattern[str]:
    """A pattern for a name and the number after it, in a line of any form."""
    words = r"[\s_-]+".join(map(re.escape, re.split(r"[\s_-]+", name)))
    return re.compile(
        rf"(?<![\w.])(?{'i' * (len(name) > 1)}:{words})(?: ?[(\[]\w{{1,12}}[)\]])?[\"']?"
        r"(?:\s*(?::=|->|=>|[=:,~≈])\s*|\s+(?:(?:is|was|of)\s+)?)"
        rf"([-+−]?\.?\d(?:[\d.]|[,:]\d|[eEdDqQ][-+]?\d)*|(?:{_MISSING}|(?i:nan|-?inf))(?!\w))"
    )
