"""The settings of a study of feasibility."""

from hpcsel.errors import StudyError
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
    def read_keys(self) -> tuple[str, ...]:
        return (*self.procedure.reads, "batch")  # which sizes the rounds of ask and tell
