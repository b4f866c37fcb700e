"""Which of the listed designs are best: the best, the top m, rankings and the Pareto set."""

from hpcsel.questions.listed.estimate import estimate
from hpcsel.questions.listed.saved_runs import SavedRuns
from hpcsel.questions.question import Question
from hpcsel.questions.selection.display import SelectionDisplay
from hpcsel.questions.selection.job import job_for
from hpcsel.questions.selection.settings import SelectionCase

QUESTION = Question(SelectionCase, job_for, SelectionDisplay(), estimate, saved_runs=SavedRuns)
