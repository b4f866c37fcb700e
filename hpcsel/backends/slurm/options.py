"""sbatch options, from the command line to #SBATCH lines."""

import re
from collections.abc import Mapping, Sequence

from hpcsel.errors import StudyError

_LONG = {
    "-N": "--nodes",
    "-n": "--ntasks",
    "-c": "--cpus-per-task",
    "-t": "--time",
    "-p": "--partition",
    "-A": "--account",
    "-a": "--array",
    "-b": "--begin",
    "-d": "--dependency",
    "-F": "--nodefile",
    "-G": "--gpus",
    "-H": "--hold",
    "-L": "--licenses",
    "-M": "--clusters",
    "-w": "--nodelist",
    "-W": "--wait",
    "-x": "--exclude",
}
_COUNT = "[1-9][0-9]*"
_COUNTS = {"--nodes": f"{_COUNT}(-{_COUNT})?"} | dict.fromkeys(
    ["--ntasks", "--cpus-per-task", "--ntasks-per-node"], _COUNT
)
_MISPLACED = {
    "--array": "--mode array, with --ntasks for its tasks and --throttle for how many run at once",
    "--backend": "--mode",
    "--workers": "--ntasks",
    "--hosts": "--nodelist",
    "--json": "hpcsel report --json",
}

# An option's value, or None for a flag.
Options = dict[str, str | None]


def split(arguments: Sequence[str]) -> tuple[str | None, Options]:
    """The study file and the sbatch options, which the command line leaves mixed."""
    study, waiting = None, None
    options: Options = {}
    for argument in arguments:
        if match := re.fullmatch(
            r"(--[A-Za-z][\w-]*)(?:=(.*))?|(-[A-Za-z])(.+)?", argument, re.DOTALL
        ):
            name = _LONG.get(match[3], match[1] or match[3])
            options[name] = match[2] if match[1] else match[4]
            waiting = name if options[name] is None else None
        elif waiting and not (study is None and argument.endswith(".toml")):
            options[waiting], waiting = argument, None
        elif study is None:
            study, waiting = argument, None
        else:
            raise StudyError(
                f"{argument!r} is a second study. Write sbatch options as --name=value."
            )
    return study, options


def check(options: Options) -> None:
    for name, cure in _MISPLACED.items():
        if name in options:
            raise StudyError(f"{name} is not for submit. Use {cure}.")
    for name, form in _COUNTS.items():
        if name in options and not re.fullmatch(form, options[name] or ""):
            cure = "Give a whole number from 1" + ", or a range" * (name == "--nodes")
            raise StudyError(f"{name}: {options[name]!r} is not allowed. {cure}.")


def count(options: Options, name: str, default: int = 1) -> int:
    """An option's number, or the upper end of its range."""
    return int((options.get(name) or str(default)).rpartition("-")[2])


def with_cpus(options: Options, cpus: int) -> Options:
    """The options, with at least the cores of one run for each task."""
    if count(options, "--cpus-per-task", cpus) < cpus:
        raise StudyError(f"--cpus-per-task: a run needs {cpus} (model.cpus). Raise it, or omit it.")
    return options if cpus == 1 else {"--cpus-per-task": str(cpus), **options}


def directives(options: Mapping[str, str | None]) -> list[str]:
    """What follows "#SBATCH" on each line."""
    lines = []
    for name, value in options.items():
        if value is None:
            lines.append(name)
            continue
        if not value.isprintable():
            raise StudyError(
                f"{name}: {value!r} has a line break or a control character. Remove it."
            )
        if not re.fullmatch(r"[\w%+,./:=@-]+", value):
            # sbatch has its own quoting, in which a backslash escapes even within quotes.
            value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
        lines.append(f"{name}={value}" if name.startswith("--") else f"{name} {value}")
    return lines
