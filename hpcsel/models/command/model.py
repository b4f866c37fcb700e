"""The user's program as a model."""

import codecs
import os
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, Self

from hpcsel.errors import StudyError, path_hint
from hpcsel.models.base import Declaration, Use
from hpcsel.models.command import arguments, ports
from hpcsel.models.command.program import InputFile
from hpcsel.models.command.runner import Command
from hpcsel.models.command.settings import (
    CommandKeys,
    check_files_and_patterns,
    is_inside,
    series_of,
)
from hpcsel.models.command.templates import PROVIDED, Template, as_text
from hpcsel.models.forward import dependencies
from hpcsel.models.forward.dependencies import Sources
from hpcsel.models.forward.model import ForwardModel
from hpcsel.system.hashing import digest
from hpcsel.tables.names import Row, respelt


class CommandModel(ForwardModel):
    """The user's program. No file is read until it is run, so saved results replay without it."""

    keys = CommandKeys
    uses = tuple(Use)
    is_program = True
    short_run_keys = (
        "persistent",
        "output_file",
        "patterns",
        "series",
        *ForwardModel.short_run_keys,
    )

    def __init__(
        self,
        table: CommandKeys,
        designs: list[dict[str, Any]],
        folder: Path,
        key: str = "model",
        provided: tuple[str, ...] = (),
    ) -> None:
        """A federation's member has its own `key`, and more `provided` placeholders."""
        check_files_and_patterns(table, key)
        super().__init__(designs, table)
        self._series = series_of(table, key)
        self.key, self.span = key, table.hosts or 0
        self._table, self._folder, self.keep = table, Path(os.path.abspath(folder)), table.keep
        # Only these programs have them, so that another's {hosts} stays text in its templates.
        hosts = "hosts", *(f"host{number}" for number in range(max(1, self.span)))
        more = (*provided, *hosts, *ports.NAMES[1:]) if self.span or provided else ()
        self._known = [*self.names, *PROVIDED, *more]
        self._arguments = [self._template(as_text(w, ""), f"{key}.command") for w in table.command]
        self._variables = {
            name: self._template(as_text(value, ""), f"{key}.env.{name}")
            for name, value in table.env.items()
        }
        self._templates = [*self._arguments, *self._variables.values()]

    @classmethod
    def build(cls, given: Declaration) -> Self:
        table = given.checked(CommandKeys, encoding=given.reading.encoding)
        return cls(table, respelt_designs(given.designs, [table.command, table.env]), given.folder)

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        inputs = {name: move(template) for name, template in table.get("inputs", {}).items()}
        return table | {"inputs": inputs} if inputs else table

    def _template(self, text: str, where: str, lenient: bool = False) -> Template:
        template = Template.parse(text, self._known, where, lenient)
        for name, form in template.fields:
            if self._table.persistent and (name == "seed" or name in self.names):
                raise StudyError(
                    f"{where}: a persistent program starts once, so {{{name}}} has no one value. "
                    "Remove it: the program reads the design and the seed from each line."
                )
            if name == "seed" and name in self.names:
                raise StudyError("designs.seed: {seed} is each run's own. Rename the parameter.")
            self._check_values(name, form, where)
        return template

    def _check_values(self, name: str, form: str, where: str) -> None:
        sample = 1 if name in ("seed", "slot", "cpus", *ports.NAMES) else ""
        for position, design in enumerate(self.designs if name in self.names else [{name: sample}]):
            try:
                if "\0" not in as_text(design[name], form):
                    continue
                fault = "holds a NUL character. Remove it"
            except KeyError:
                fault = "is missing. Give every design a value"
            except (ValueError, TypeError) as error:
                fault = f"does not suit the format {form!r} ({error}). Change one of them"
            raise StudyError(f"{where}: {name} of design {position} {fault}.")

    def _located(self) -> arguments.ResolvedCommand:
        own = [*self._table.inputs, self._table.output_file or "."]
        return arguments.locate(self._arguments, self._folder, own, self.key)

    def _input(self, name: str, template: str) -> InputFile:
        where = f"model.inputs: {self._folder / template}"
        try:
            data = (self._folder / template).read_bytes()
        except OSError as error:
            raise StudyError(
                f"{where}: {error.strerror}. Give the template's path, relative to the study file."
                + path_hint(Path(template))
            ) from None
        # The program gets the template's own encoding and line ends.
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        encoding = marks.get(data[:2], "utf-8")
        try:
            text = data.decode(encoding, "surrogateescape")
        except UnicodeDecodeError:
            raise StudyError(f"{where}: not whole UTF-16 text. Save it as UTF-8.") from None
        return InputFile(name, self._template(text, where, lenient=True), encoding)

    def _links(self) -> dict[str, str]:
        """The paths of `model.files`, by the names that link to them in a run's folder."""
        links = {}
        for name in self._table.files:
            if not os.path.exists(path := self._folder / name):
                raise StudyError(
                    f"model.files: there is no {path}. Mend the path, which is relative to the "
                    f"study file.{path_hint(path)}"
                )
            links[os.path.normpath(name) if is_inside(name) else path.resolve().name] = str(path)
        for own in filter(None, [*self._table.inputs, self._table.output_file]):
            if shared := [name for name in links if PurePath(own).is_relative_to(name)]:
                raise StudyError(
                    f"model.files: all runs would share {shared[0]}, but each needs its own {own}. "
                    "List only what the program reads."
                )
        return links

    def simulator(self) -> Command:
        table, name = self._table, self._table.output_file
        return Command(
            arguments=self._located().arguments,
            persistent=table.persistent,
            study=str(self._folder),
            inputs=[self._input(*pair) for pair in table.inputs.items()],
            links=self._links(),
            variables=self._variables,
            kept_variables=table.keep_env,
            output_file=self._template(name, f"{self.key}.output_file") if name else None,
            patterns=table.patterns,
            series=self._series,
            keep=table.keep,
            encoding=table.encoding,
            span=self.span,
            parameters=self.names,
            key=self.key,
        )

    def is_slow_to_start(self) -> bool:
        return self._table.persistent

    def fingerprint(self) -> str:
        deciding = {"command", "persistent", "inputs", "env", "output_file", "patterns"}
        if self.span and self.key == "model":  # a program's ranks may follow from its hosts
            deciding.add("hosts")
        if self._series:  # only then, so that other studies' folders still resume
            deciding |= {"series", "warmup"}
        return digest(self.designs, self._table.model_dump(include=deciding))

    def sources(self) -> Sources:
        program, located = self.simulator(), self._located()
        line = " ".join(template.outline({"study": "."}) for template in self._templates[1:])
        shared = located.shared + arguments.by_design(self._templates, self._folder, self.designs)
        code = [path for path in located.paths + shared if dependencies.is_code(path)]
        code += dependencies.mentioned(line, self._folder)[0]
        # An interpreter is no part of the model that it is given.
        if located.program and (not code or located.program.is_relative_to(self._folder)):
            code.append(located.program)
        given = [self._folder / name for name in self._table.inputs.values()]
        read = [*dependencies.with_dependencies(code), *located.paths, *given]
        read += map(Path, program.links.values())
        doubtful = dependencies.by_name(shared, self._folder, certain=False)
        return doubtful | dependencies.by_name(read, self._folder)

    def shared_files(self) -> dict[str, str | None]:
        files, located = self._required(self.sources()), self._located()
        if located.program and not os.path.dirname(located.arguments[0].fill({})):
            files.pop(os.path.abspath(located.program), None)  # each host has its own PATH
        return files

    @cached_property
    def placeholders(self) -> set[str] | None:
        """The names that the program is given, or None if a template cannot be read."""
        try:
            inputs = [self._input(*pair).template for pair in self._table.inputs.items()]
        except StudyError:
            return None
        return {name for template in self._templates + inputs for name, _ in template.fields}

    @property
    def is_given_its_seed(self) -> bool:
        return self._table.persistent or "seed" in (self.placeholders or ())

    def warnings(self) -> list[str]:
        if (used := self.placeholders) is None:
            return []
        found = [] if self._table.persistent else placeholder_warnings(self, used)
        if self.span and not any(re.fullmatch(r"hosts|host\d+", name) for name in used):
            found.append(
                "The program is not told its hosts, so its runs may share some. Put {hosts} in "
                "model.command, model.env or a template."
            )
        return found


def respelt_designs(designs: list[Any], words: Any) -> list[dict[str, Any]]:
    """A table's designs, with their names as the placeholders among these words spell them."""
    if not isinstance(designs[0], Row):
        return designs
    used = re.findall(r"\{(\w+)[:}]", str(words))
    names = respelt(designs[0].keys(), set(used) - {*PROVIDED})
    return [dict(zip(names, own.values(), strict=True)) for own in designs]


def placeholder_warnings(
    model: ForwardModel, used: set[str], places: str = "model.command, model.env"
) -> list[str]:
    """Warnings of what a program is not given."""
    found = []
    if "seed" not in used:
        found.append(
            "The program is given no {seed}, so its runs may not be independent, and then no "
            f"guarantee holds. Put {{seed}} in {places} or a template."
        )

    def count(names: list[str]) -> int:
        return len({repr([design.get(name) for name in names]) for design in model.designs})

    unused = [name for name in model.names if name not in used]
    if unused and count([name for name in model.names if name in used]) < count(model.names):
        found.append(
            "Some designs are the same to the program, since it is not given "
            f"{', '.join(unused)}. Put {{{unused[0]}}} in {places} or a template."
        )
    return found
