"""The long-run means and quantiles of one design, each to a stated precision."""

from hpcsel.questions.longrun.estimate import estimate
from hpcsel.questions.longrun.job import try_rows
from hpcsel.questions.question import Question
from hpcsel.questions.steady_state.display import SteadyDisplay
from hpcsel.questions.steady_state.job import job_for
from hpcsel.questions.steady_state.settings import SteadyCase

QUESTION = Question(SteadyCase, job_for, SteadyDisplay(), estimate, try_rows)
