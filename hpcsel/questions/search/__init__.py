"""The best of designs that are too many to list: search them, and then certify a few."""

from hpcsel.questions.question import Question
from hpcsel.questions.search.display import SearchDisplay
from hpcsel.questions.search.estimate import estimate
from hpcsel.questions.search.job import job_for
from hpcsel.questions.search.settings import SearchCase

QUESTION = Question(SearchCase, job_for, SearchDisplay(), estimate)
