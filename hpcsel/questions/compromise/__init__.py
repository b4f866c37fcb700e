"""The best compromise between several outputs, found by asking which of two designs is better."""

from hpcsel.questions.compromise.display import CompromiseDisplay
from hpcsel.questions.compromise.estimate import estimate
from hpcsel.questions.compromise.job import job_for
from hpcsel.questions.compromise.settings import CompromiseCase
from hpcsel.questions.question import Question

QUESTION = Question(CompromiseCase, job_for, CompromiseDisplay(), estimate)
