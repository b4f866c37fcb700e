"""The kind of case that a goal makes."""

from pathlib import Path
from typing import Any

from hpcsel.case import BaseCase, Case
from hpcsel.settings import LONG_RUN_FINDS


def case_of(swept: dict[str, Any], table: dict[str, Any], folder: Path) -> BaseCase:
    goal = table.get("goal")
    if isinstance(goal, dict) and goal.get("find") in LONG_RUN_FINDS:
        from hpcsel.longrun.case import LongCase

        return LongCase(swept, table, folder)
    if isinstance(goal, dict) and goal.get("find") == "compromise":
        from hpcsel.compromise.case import CompromiseCase

        return CompromiseCase(swept, table, folder)
    return Case(swept, table, folder)
