"""A compromise's questions and answers, from Python."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from hpcsel import backends
from hpcsel.api import one_question
from hpcsel.driver import drive
from hpcsel.errors import StudyError
from hpcsel.questions.comparison import checked_reply, question_text
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.results import Answer, results_of
from hpcsel.study import Study, replies
from hpcsel.study.folder import saved_as


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two designs to choose between. `a` and `b` have `parameters`, `mean` and `error`."""

    number: int
    most: int | None
    a: dict[str, Any]
    b: dict[str, Any]
    difference: dict[str, float]
    difference_error: dict[str, float]
    directions: dict[str, str]

    def __repr__(self) -> str:
        return question_text(vars(self))


class _Unattended(Progress):
    def waiting(self, out: Path) -> None:
        pass


class Dialogue:
    """Ask for the next question, and tell the answer. No worker is held in between.

    It takes a `Study` or a study file, or else the arguments of `hpcsel.select`. With `out`, a
    later `Dialogue` goes on where this one was left.
    """

    def __init__(
        self,
        model: Study | str | os.PathLike[str] | Callable[..., Any],
        designs: Any = None,
        *,
        backend: Any = None,
        workers: int | None = None,
        out: str | os.PathLike[str] | None = None,
        **question: Any,
    ) -> None:
        if callable(model):
            question.setdefault("find", "compromise")
            model = one_question(model, designs, **question)
        elif designs is not None or question:
            raise StudyError("Dialogue: a study holds its own designs and goal. Give it alone.")
        self._study = model if isinstance(model, Study) else Study.load(model)
        if [case.asks_a_person for case in self._study._cases] != [True]:
            raise StudyError(
                'Dialogue: give one case with find = "compromise" and no utility. Any other study '
                "goes to hpcsel.run."
            )
        if out is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="hpcsel-")
        self._out, self._where = Path(out or self._scratch.name).absolute(), (backend, workers)
        self._answer: Answer | None = None

    def result(self) -> Answer:
        """As it stands at the next question, or at the end."""
        if self._answer is None:
            backend, results = backends.connect(*self._where), list[Result]()
            backend.lead(lambda: drive(self._study, results, backend, self._out, _Unattended()))
            self._answer = cast(Answer, results_of(results)[0])
        return self._answer

    @property
    def done(self) -> bool:
        return self.ask() is None

    def ask(self) -> Comparison | None:
        """The question that waits, or None at the end."""
        question = self.result().question
        return Comparison(**question) if question else None

    def tell(self, reply: str) -> None:
        """Give "a", "b", "tie", "undo", "stop" or "stop-b". The next `ask` makes the runs."""
        if (checked := checked_reply(reply)) != "undo" and self.done:
            raise StudyError("tell: the search has ended. Its answer is in result().")
        if not (saved := saved_as(self._out, self._study)).path.exists():
            self.result()
        replies.tell(saved, checked, Progress())
        self._answer = None
