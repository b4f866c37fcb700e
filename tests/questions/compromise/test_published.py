"""Shin and Kim's worked example, and the default on it."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import hpcsel
from hpcsel.cli import examples
from hpcsel.questions.compromise.history import Experiment, efficient
from hpcsel.questions.compromise.procedures import mpcscp
from hpcsel.questions.compromise.search import Search

# The paper's first experiment: x1, x2, y1, y2.
TABLE = np.array(
    [
        [20, 20, -1.9501, -2.0939],
        [50, 50, -5.1264, -5.1921],
        [15, 15, -1.4084, -1.7636],
        [15, 50, -1.6653, -4.8207],
        [85, 85, -8.4911, -8.6947],
        [85, 15, -8.4912, -1.3126],
        [85, 50, -8.7156, -4.7882],
        [15, 85, -1.8394, -8.4602],
        [50, 15, -5.0174, -1.8655],
        [50, 85, -5.1538, -8.4308],
        [50, 50, -5.4748, -4.8131],
        [50, 50, -5.1407, -5.0974],
        [50, 50, -4.8754, -4.4121],
        [50, 50, -4.8573, -4.5996],
    ]
)
X, Y = TABLE[:, :2], TABLE[:, 2:]
J = np.array([[-0.10007, -0.00979], [0.00196, -0.07789]])


def example(**overrides):
    return hpcsel.Study.load(examples.study_file("tradeoff"), overrides)


def test_the_fit_the_efficient_points_and_the_cut():
    fit = mpcscp.Fit(X, Y)
    b = [
        [0.26512, -0.10054, -0.01282, -0.00003, 0.00009, 0.00006],
        [-0.72226, 0.00244, -0.06899, 0.00005, -0.00013, -0.00023],
    ]
    assert fit.b == pytest.approx(np.array(b), abs=5e-6)
    assert fit.sigma == pytest.approx(np.array([[0.01971, 0.0134], [0.0134, 0.03724]]), abs=5e-6)
    assert X[efficient(Y)].tolist() == [[15, 15], [85, 15]]
    assert fit.jacobian(X[2]) == pytest.approx(J, abs=5e-6)
    gradient = np.array([0.49377, 0.50623]) @ fit.jacobian(X[2])
    cut = np.array(mpcscp.cut(gradient, X[2], np.zeros(2), 1.0)) * np.linalg.norm(gradient)
    assert cut[:2] == pytest.approx([0.0484, 0.0443], abs=5e-5)
    assert cut[2] == pytest.approx(1.390, abs=2e-3)


@pytest.mark.parametrize("relaxation", [1.0, 0.7])
def test_the_procedure_takes_the_papers_first_round(relaxation):
    (case,) = example(**{"procedure.name": "mpcscp", "procedure.relaxation": relaxation})._cases
    assert case.procedure.region.middle == ((50, 50), 50)
    assert mpcscp.half_width(50, 2, 1.0) == 35
    search, left = Search(case.procedure, 0), TABLE.tolist()

    def from_the_paper(run_ranges):
        if not left:
            raise EOFError
        runs = []
        for own in run_ranges:
            for _ in range(own.start, own.stop):
                x = [own.parameters["x1"], own.parameters["x2"]]
                left.remove(row := next(row for row in left if row[:2] == x))
                runs.append({"y1": row[2], "y2": row[3]})
        return runs

    assert sorted(search.advance(from_the_paper).points) == [(15, 15), (85, 15)]
    assert not left
    search.reply("ab"[search.question.points.index((15, 15))])
    with pytest.raises(EOFError):
        search.advance(from_the_paper)
    # Every weight explains that answer, so it keeps the equal ones.
    *normal, offset = search.history.steps[-1].cuts[0]
    gradient = -np.array([0.5, 0.5]) @ J
    assert normal == pytest.approx(gradient / np.linalg.norm(gradient), abs=1e-4)
    assert offset == pytest.approx((2 - relaxation) * 15 * sum(normal))


def test_the_weights_explain_the_answers_or_come_nearest():
    none = np.zeros((2, 2))
    assert mpcscp.weights(np.array([[1.0, -3]]), none) == pytest.approx([0.75, 0.25])
    # With noise, a weaker tilt explains it: 4w - 3 + K sqrt(2 w'Sw) = 0.
    w = mpcscp.weights(np.array([[1.0, -3]]), 0.1 * np.eye(2))
    assert w @ [1, -3] + 1.645 * np.sqrt(0.2 * w @ w) == pytest.approx(0, abs=1e-5)
    clashing = np.array([[1.0, -3], [-2, 1], [1, -4]])
    grid = np.linspace(0, 1, 1001)
    least = np.maximum(-clashing @ [grid, 1 - grid], 0).sum(0).min()
    w = mpcscp.weights(clashing, none)
    assert np.maximum(-clashing @ w, 0).sum() == pytest.approx(least, abs=1e-6)


def test_a_narrow_design():
    (case,) = example(**{"procedure.name": "mpcscp", "procedure.width": 0.25})._cases
    first = Search(case.procedure, 0).opening()
    assert isinstance(first, Experiment)
    assert {x for x, _ in first.points} == {20, 42, 50, 58}


def true_utility(x1, x2):
    assert Fraction("0.7") * x1 + Fraction("0.1") * x2 >= 4
    assert Fraction("0.3") * x1 + Fraction("0.1") * x2 >= 3
    a, b = 1 - np.exp(0.013 * x1), 1 - np.exp(0.004 * x2)
    return 100 + 32 * a + 57 * b + 10.7 * a * b


@pytest.mark.slow
def test_the_default_beats_the_paper():
    seeds = 30
    assert (true_utility(10, 0), true_utility(10, 2)) == pytest.approx((95.557, 95.11), abs=5e-3)
    measured = hpcsel.run(example(macroreps=seeds), workers=1)
    counts = [round(own["share"] * seeds) for own in measured.answers]
    utilities = np.repeat([true_utility(**own["answer"]) for own in measured.answers], counts)
    assert measured.median_utility == pytest.approx(np.median(utilities))
    assert measured.median_utility >= 95.3
    assert measured.median_questions <= 12
    assert measured.coverage == np.mean(utilities == true_utility(10, 0))
    assert measured.coverage >= stats.binom.ppf(0.001, seeds, 0.985) / seeds  # the docs' share
