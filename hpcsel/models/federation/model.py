"""A federation as a model. Each of its members is declared as a program is."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration, Use
from hpcsel.models.command.model import CommandModel, placeholder_warnings, respelt_designs
from hpcsel.models.command.settings import (
    CommandKeys,
    OutputKeys,
    ProcessKeys,
    SharedKeys,
)
from hpcsel.models.federation.runner import Federation, Member
from hpcsel.models.forward.dependencies import Sources
from hpcsel.models.forward.model import ForwardModel
from hpcsel.settings import Whole, validate
from hpcsel.system.hashing import digest


class _Rti(ProcessKeys):
    host: Whole | None = Field(None, ge=0, description="the number of one of model.hosts, from 0")
    ready: str | None = Field(None, description="a regular expression for a line that it prints")


class _Federate(_Rti, OutputKeys):
    name: str = Field(pattern=r"^\w[\w-]*$", description="a name of letters, digits and hyphens")


class _Federation(SharedKeys):
    federates: list[dict[str, Any]] = Field(
        min_length=1, description="a [[model.federates]] table for each, with name and command"
    )
    rti: dict[str, Any] | None = Field(None, description="a [model.rti] table with its command")


class FederationModel(ForwardModel):
    """An RTI and its federates. No file is read until it is run."""

    keys = _Federation
    uses: ClassVar[tuple[Use, ...]] = (Use.LISTED, Use.RANGES)
    is_program = True

    def __init__(self, table: _Federation, given: Declaration) -> None:
        members: dict[str, _Rti] = {}
        if table.rti is not None:
            members["model.rti"] = validate(_Rti, table.rti, "model.rti")
        for number, own in enumerate(table.federates):
            key = f"model.federates[{number}]"
            members[key] = validate(_Federate, own, key)
        words = [table.env, *([own.command, own.env] for own in members.values())]
        super().__init__(respelt_designs(given.designs, words), table)
        self.keep, self.span = table.keep, table.hosts or 0
        self._members = [
            (keys, self._program(key, keys, table, given)) for key, keys in members.items()
        ]
        self._check_members()

    @classmethod
    def build(cls, given: Declaration) -> Self:
        return cls(given.checked(_Federation, encoding=given.reading.encoding), given)

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        return CommandModel.relocated(table, move)

    def _program(
        self, key: str, keys: _Rti, table: _Federation, given: Declaration
    ) -> CommandModel:
        shared = table.model_dump(include=set(SharedKeys.model_fields))
        own = keys.model_dump(include=set(CommandKeys.model_fields))
        merged = CommandKeys.model_validate(shared | own | {"env": table.env | keys.env})
        return CommandModel(merged, self.designs, given.folder, key, ("federation", "host"))

    def _check_members(self) -> None:
        names = set()
        for keys, program in self._members:
            if (keys.host or 0) >= max(1, self.span):
                raise StudyError(
                    f"{program.key}.host: there is no host {keys.host}. They count from 0, so set "
                    f"model.hosts to {(keys.host or 0) + 1} or more."
                )
            try:
                re.compile(keys.ready or "")
            except re.error as error:
                raise StudyError(f"{program.key}.ready: {error}. Mend the expression.") from None
            if (name := _name_of(keys)) in names:
                raise StudyError(f"{program.key}.name: {name!r} is taken. Choose another.")
            names.add(name)

    def simulator(self) -> Federation:
        members: list[Member] = []
        for keys, model in self._members:
            program, is_rti = model.simulator(), not isinstance(keys, _Federate)
            if is_rti and not keys.ready and "port" not in program.placeholders:
                raise StudyError(
                    "model.rti: it is given no {port}, so hpcsel cannot tell when it listens. Put "
                    "{port} in its command, env or a template, or set model.rti.ready."
                )
            program = replace(program, name=_name_of(keys))
            if members:  # they share one folder
                program = replace(program, inputs=[], links={})
            turn = sum(not own.is_rti for own in members) % max(1, self.span)
            members.append(
                Member(program, turn if keys.host is None else keys.host, keys.ready, is_rti)
            )
        return Federation(members)

    def fingerprint(self) -> str:
        members = self._members
        return digest(
            [(_name_of(keys), own.fingerprint_with(self.designs)) for keys, own in members]
        )

    def sources(self) -> Sources:
        return {name: file for _, own in self._members for name, file in own.sources().items()}

    def shared_files(self) -> dict[str, str | None]:
        return {path: x for _, own in self._members for path, x in own.shared_files().items()}

    def warnings(self) -> list[str]:
        used = [own.placeholders for _, own in self._members]
        if None in used:
            return []
        return placeholder_warnings(self, {n for own in used for n in own or ()}, "a command, env")


def _name_of(keys: _Rti) -> str:
    return keys.name if isinstance(keys, _Federate) else "rti"
