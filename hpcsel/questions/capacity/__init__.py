"""The cheapest capacities that meet some targets in the long run."""

from hpcsel.questions.capacity.display import CapacityDisplay
from hpcsel.questions.capacity.settings import CapacityCase
from hpcsel.questions.longrun.job import long_job, try_rows
from hpcsel.questions.question import Question

QUESTION = Question(CapacityCase, long_job, CapacityDisplay(), try_rows)
