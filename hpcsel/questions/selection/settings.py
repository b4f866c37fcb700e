"""The settings of a study of selection."""

from typing import Any

from hpcsel.errors import StudyError
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.procedure import ListedProcedure


class SelectionCase(ListedCase):
    """A case whose designs are compared with each other."""

    several_outputs = ("pareto",)

    @property
    def pieces(self) -> int:
        return -(-self.k // (self.setup.procedure.block_size or self.k))

    def check_keys(self, kind: type[ListedProcedure], label: str) -> None:
        super().check_keys(kind, label)
        if self.settings.procedure.crn and not kind.takes_crn:
            fitting: dict[str, Any] = self.catalogue.fitting(self.goal)
            allowing = [name for name, other in fitting.items() if other.takes_crn]
            raise StudyError(
                f"procedure.crn: {label} needs independent runs. Remove it, or use one of: "
                f"{', '.join(allowing)}."
            )
