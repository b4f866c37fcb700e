"""What can be simulated. `[model]` names exactly one of the sources."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpcsel.designs import from_table
from hpcsel.errors import StudyError, suggestion
from hpcsel.models import builtin, command, compiled, forward, function, remote
from hpcsel.settings import READING_KEYS
from hpcsel.tables.reader import Reading

Model = compiled.CompiledModel | forward.ForwardModel

# Each builds a model from the [model] table, the study's designs and the study's folder.
SOURCES: dict[str, Callable[[dict[str, Any], Any, Path], Model]] = {
    "means": compiled.from_lists,
    "file": compiled.from_file,
    "builtin": builtin.build,
    "python": function.build,
    "command": command.build,
}


def is_simulator(table: dict[str, Any]) -> bool:
    return not table.keys().isdisjoint(("python", "command", "remote"))


def build(
    table: dict[str, Any], designs: Any, folder: Path, reading: Reading | None = None
) -> Model:
    reading = reading or Reading()
    table = {key: value for key, value in table.items() if key not in READING_KEYS}
    if isinstance(designs, str) and is_simulator(table):
        designs = from_table(folder / designs, reading)
    if "file" in table:
        table |= asdict(reading)
    elif "command" in table:
        table["encoding"] = reading.encoding
    if "remote" in table:  # only the server writes it
        return remote.build(table, designs, folder)
    named = [source for source in SOURCES if source in table]
    if len(named) > 1:
        raise StudyError(f"model: has both {named[0]} and {named[1]}. Keep one source.")
    if "trace" in table:
        raise StudyError('model.trace: it goes alone, and with find = "steady-state". Mend either.')
    if not named:
        key = next((key for key in table if key != "variances"), None)
        if key is None:
            raise StudyError(f"model: has no source. Give one of: {', '.join(SOURCES)}.")
        raise StudyError(f"model.{key}: not a source of a model. {suggestion(key, SOURCES)}")
    model = SOURCES[named[0]](table, designs, folder)
    if designs is not None and isinstance(model, compiled.CompiledModel) and named != ["builtin"]:
        raise StudyError(f"designs: model.{named[0]} lists its own systems. Remove designs.")
    return model
