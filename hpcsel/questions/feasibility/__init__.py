"""Which of the listed designs meet the constraints."""

from hpcsel.questions.feasibility.display import FeasibilityDisplay
from hpcsel.questions.feasibility.job import job_for
from hpcsel.questions.feasibility.settings import FeasibilityCase
from hpcsel.questions.listed.estimate import estimate
from hpcsel.questions.listed.saved_runs import SavedRuns
from hpcsel.questions.question import Question

QUESTION = Question(FeasibilityCase, job_for, FeasibilityDisplay(), estimate, saved_runs=SavedRuns)
