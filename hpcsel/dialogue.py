"""Finding a compromise from Python, by answering which of two designs is better."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsel import backends
from hpcsel.api import one_question
from hpcsel.driver import drive
from hpcsel.errors import StudyError
from hpcsel.questions.comparison import checked_reply, question_text
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.results import Answer, answer_of
from hpcsel.study import Study, replies
from hpcsel.study.folder import saved_as


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two designs to choose between, from `Dialogue.ask`. It prints as a table.

    Attributes
    ----------
    number, most : int
        This question's number, from 1, and the most that may be asked, or None for no limit.
    a, b : dict
        Each has "design" (its position), "parameters", and by output "mean" and its standard
        "error".
    difference, difference_error : dict
        By output, B's mean less A's, and its standard error.
    directions : dict
        By output, "minimize" or "maximize".

    Examples
    --------
    >>> goal = {"find": "compromise", "maximize": ["y1", "y2"]}
    >>> study = hpcsel.Study(model={"builtin": "tradeoff"}, goal=goal)
    >>> question = hpcsel.Dialogue(study, workers=1).ask()
    >>> question.number, list(question.a["parameters"]), list(question.a["mean"])
    (1, ['x1', 'x2'], ['y1', 'y2'])
    """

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
    """Progress that does not announce a waiting question, since `ask` returns it."""

    def waiting(self, out: Path) -> None:
        pass


class Dialogue:
    """Find the best compromise by answering questions. No worker is held between them.

    Parameters
    ----------
    model : Study, path or callable
        A study or its file, with one case, ``find = "compromise"`` and no `utility`. Or else a
        function, as `simulate` is in `select`.
    designs, **question
        Only with a function, and as in `select`. The designs are a dict of ranges.
    backend, workers, out : optional
        As in `run`. With `out`, a later `Dialogue` goes on where this one was left.

    Examples
    --------
    >>> def shop(design, rng):
    ...     return {"cost": 3 * design["staff"], "delay": rng.normal(1200 / design["staff"])}
    >>> dialogue = hpcsel.Dialogue(
    ...     shop, {"staff": range(5, 60)}, minimize=["cost", "delay"], workers=1
    ... )
    >>> while question := dialogue.ask():
    ...     dialogue.tell("b" if sum(question.difference.values()) < 0 else "a")
    >>> 15 <= dialogue.result().answer["staff"] <= 25
    True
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
        """Make the runs up to the next question or the end, and return the `Answer` so far."""
        if self._answer is None:
            backend, results = backends.connect(*self._where), list[Result]()
            backend.lead(lambda: drive(self._study, results, backend, self._out, _Unattended()))
            self._answer = answer_of(results[0])
        return self._answer

    @property
    def done(self) -> bool:
        """Whether the search has ended. It may make runs to find out."""
        return self.ask() is None

    def ask(self) -> Comparison | None:
        """Make the runs up to the next question, and return its `Comparison`. None at the end."""
        question = self.result().question
        return Comparison(**question) if question else None

    def tell(self, reply: str) -> None:
        """Answer the question that waits. The next `ask` makes the runs that follow.

        Parameters
        ----------
        reply : {"a", "b", "tie", "undo", "stop", "stop-b"}
            The better design, or "tie" if you cannot tell. "undo" takes the last answer back.
            "stop" ends the search with A, and "stop-b" with B.
        """
        if (checked := checked_reply(reply)) != "undo" and self.done:
            raise StudyError("tell: the search has ended. Its answer is in result().")
        if not (saved := saved_as(self._out, self._study)).path.exists():
            self.result()
        replies.tell(saved, checked, Progress())
        self._answer = None
