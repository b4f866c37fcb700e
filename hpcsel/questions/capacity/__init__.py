"""The cheapest capacities that meet some targets in the long run."""

from hpcsel.questions.capacity.display import CapacityDisplay
from hpcsel.questions.capacity.job import job_for
from hpcsel.questions.capacity.settings import CapacityCase
from hpcsel.questions.longrun.estimate import estimate
from hpcsel.questions.longrun.job import try_rows
from hpcsel.questions.question import Question

QUESTION = Question(CapacityCase, job_for, CapacityDisplay(), estimate, try_rows)
