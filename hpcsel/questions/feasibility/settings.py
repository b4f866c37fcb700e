"""The settings of a study of feasibility."""

from hpcsel.errors import StudyError
from hpcsel.questions.feasibility.normal import first_stage, least_designs
from hpcsel.questions.feasibility.procedures.base import Feasibility
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.procedure import ListedProcedure


class FeasibilityCase(ListedCase):
    """A case whose designs are each compared with thresholds, and not with each other."""

    def check_keys(self, kind: type[ListedProcedure], label: str) -> None:
        super().check_keys(kind, label)
        if self.settings.procedure.crn:
            raise StudyError(
                "procedure.crn: feasibility compares no designs, so common random numbers gain "
                "nothing, and its tests take the designs to be independent. Remove it."
            )

    @property
    def pieces(self) -> int:
        if not (isinstance(self.procedure, Feasibility) and self.is_normal):
            return 1
        return -(-self.k // least_designs(self.k, first_stage(self.procedure)))

    @property
    def read_keys(self) -> tuple[str, ...]:
        return (*self.procedure.reads, "batch")  # which sizes the rounds of ask and tell
