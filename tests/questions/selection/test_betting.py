"""Betting: its payouts, the quantities that its proofs bound, its runs, and what it tells."""

import math
import re

import numpy as np
import pytest

import hpcsel
from commands import command_here
from goals import BOTH, BY_Y, GOALS, counts, error, put
from hpcsel.questions.listed import assumptions
from hpcsel.questions.selection.selector import Selector
from hpcsel.report.progress import Lines, Remarks
from hpcsel.system.compilation import call
from hpcsel_kernels.mailbox import Mailbox
from hpcsel_kernels.random import chunks
from hpcsel_kernels.selection import rounds
from reference.betting import payout

BEST = {"find": "best", **BY_Y}
EVEN, BEHIND = 0.2 * np.arange(10), 0.2 * (np.arange(10) > 0)


def study_of(simulate, means, goal=BEST, outputs=None, macroreps=None, **procedure):
    return hpcsel.Study(
        macroreps=macroreps,
        model={"python": simulate},
        designs={"mean": means},
        outputs=outputs or {},
        goal=goal,
        procedure=procedure,
    )


def answer_of(*arguments, **keywords):
    return hpcsel.run(study_of(*arguments, **keywords), workers=1)[0]


def normal(design, rng):
    return rng.normal(design["mean"])


def audited(goal, declared, crn, seed):
    """Check each bet of one answer. Returns how many there were, and how many lost their gains."""
    means = [0.5, 1.5, 1.55, 2.37, 2.4]
    noise = np.random.default_rng(seed).uniform(-1, 1, (6, 50_000))
    runs = np.c_[means] + noise[0] * crn + noise[1:] * np.c_[[1, 3, 1, 2, 1]]
    (case,) = study_of(normal, means, goal, {"y": declared}, crn=crn, tolerance=0.1)._cases
    kinds = assumptions.kinds(["y"], case.declared)
    selector = Selector(case.procedure, ["y"], kinds, 1, np.arange(5))
    selector.reset(0)
    state, queue, checked, forfeits = selector.state, selector.step(), 0, 0
    while len(queue):
        n, targets = state.designs["n"].copy(), state.designs["target"].copy()
        bets, before = state.bets[: state.progress["bets"]].copy(), state.accounts.copy()
        fresh = [runs[i, n[i] : targets[i]] for i in range(5)]
        leader, told = state.progress["leader"].item(), np.repeat(range(5), targets - n)
        mailbox = Mailbox(selector.plan, told, np.concatenate(fresh)[:, None])
        call(rounds.exchange, state, mailbox, len(told), False)
        queue = selector.step()
        for bet in bets[bets["live"]]:
            criterion, pair = state.criteria[bet["column"]], bet[["lesser", "greater"]].tolist()
            limit = np.full(len(fresh[max(pair)]), criterion["threshold"])
            sides = [criterion["sign"] * (fresh[i] if i >= 0 else limit) for i in pair]
            assert not crn or {n[i] for i in pair if i >= 0} == {n.max()}
            wealth, principal = before[bet["account"]][["wealth", "principal"]].tolist()
            counted = min(wealth, principal) if bet["lasting"] else wealth
            factor = payout(*sides, bet["shift"], bet["stake"], "normal" in declared, counted)
            wealth, principal = wealth * factor, principal * factor ** bet["lasting"]
            if state.progress["leader"] != leader:  # its gains under the last one are forfeited
                wealth, forfeits = min(wealth, principal), forfeits + (wealth > principal)
            assert state.accounts[bet["account"]]["wealth"] == pytest.approx(wealth)
            checked += 1
    return checked, forfeits


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("declared", [{"normal": True}, {"range": [-6, 9]}], ids=str)
@pytest.mark.parametrize(
    "goal",
    [{"find": "best", "maximize": "y"}, {"find": "best", "minimize": "y", "subject_to": "y >= 1"}],
    ids=["maximize", "constrained"],
)
def test_bets_pay_as_the_plain_version_does_on_fresh_runs(goal, declared, crn):
    checked, forfeits = np.sum([audited(goal, declared, crn, seed) for seed in range(12)], axis=0)
    assert checked > 500 and forfeits > 0


def final_states(goal, means, macroreps, **procedure):
    """The state at the end of each macro-replication, on compiled normal systems."""
    model = {"means": means, "variances": [1, 4, 1, 0.25]}
    (case,) = hpcsel.Study(model=model, goal=goal, procedure=procedure)._cases
    run = case.procedure.on_systems(case.setup, chunks.new_source(1))
    for macrorep in range(macroreps):
        run.reset(macrorep)
        run.resume()
        yield run.state


def assert_mean_at_most(values, bound):
    values = np.array(values, float)
    assert bound / 10 < values.mean() < bound + 3 * values.std() / math.sqrt(len(values))


@pytest.mark.parametrize("crn", [False, True])
def test_the_wealth_of_the_true_best_is_fair(crn):
    states = final_states(BEST | {"confidence": 0.7}, [0] * 4, 4000, budget=2000, crn=crn)
    assert_mean_at_most([min(1, state.accounts["wealth"][0]) for state in states], 0.3)


def test_infeasible_leaders_share_one_wealth():
    goal, means = {"find": "best", **BOTH, "confidence": 0.5}, {"y": [0, 0.1, 0.2, 0.3]}
    states = final_states(goal, means | {"z": [1e-6] * 4}, 4000, budget=2000)
    assert_mean_at_most([min(1, state.accounts["wealth"][4]) for state in states], 0.25)


@pytest.mark.parametrize("name", ["feasible", "ranking"])
def test_the_bank_and_the_false_claims_hold_no_more_than_alpha(name):
    means = {"y": [0, 1e-6, 2e-6, 0.5], "z": [1e-6, 1e-6, 1e-6, 0.5]}
    held = []
    for state in final_states(GOALS[name][0] | {"confidence": 0.7}, means, 4000, budget=2000):
        # An odd account claims the later design to be the lesser, or a design to be feasible.
        held.append(min(1, state.progress["bank"] + state.accounts["wealth"][1::2].sum()))
    assert_mean_at_most(held, 0.3)


@pytest.mark.parametrize("goal", GOALS)
def test_every_goal_keeps_its_confidence_where_gaps_are_just_the_tolerance(goal):
    levels = {"y": [1, 0, 2, 1, 2, 1], "z": [-1, 1, -1, -1, -1, 1]}
    means = {name: 0.5 * np.array(own) for name, own in levels.items()}
    result = put(GOALS[goal][0] | {"confidence": 0.7}, means, macroreps=1000, tolerance=0.5)
    assert (result.procedure, result.undecided_share) == ("betting", 0)
    assert result.coverage_within_tolerance > 0.7 - 2 * error(0.7, 1000)


@pytest.mark.parametrize(
    ("means", "settings", "most"),
    [
        (EVEN, {}, 1400),
        (BEHIND, {}, 5800),
        (EVEN, {"tolerance": 0.2}, 700),
        (BEHIND, {"tolerance": 0.2}, 2400),
        (10 * EVEN, {}, 130),
    ],
)
def test_the_runs_for_the_best(means, settings, most):
    result = put("best", means, 1, macroreps=500, **settings)
    assert result.mean_observations < most and result.coverage > 0.95


@pytest.mark.parametrize("goal", [name for name in GOALS if name != "feasible"])
def test_every_selection_takes_fewer_runs_than_certified(goal):
    ours, certified = (put(goal, macroreps=200, name=name) for name in ("betting", "certified"))
    assert ours.mean_observations < 0.65 * certified.mean_observations


def test_common_random_numbers_save_most_runs():
    def shared(design, rng):
        own = rng.normal(size=3)[round(10 * design["mean"]) // 2]
        return design["mean"] + 0.95 * rng.normal() + 0.3 * own

    apart, common = (answer_of(shared, [0, 0.2, 0.4], macroreps=30, crn=on) for on in (False, True))
    assert 3 * common.mean_observations < apart.mean_observations
    assert common.answers[0]["selected"] == [0]


@pytest.mark.parametrize("goal", ["best", "top", "ranking", "pareto", "top-feasible", "feasible"])
def test_a_declared_range_adapts_to_the_variance(goal):
    def narrow(design, rng):
        return {"y": design["mean"] + rng.uniform(-1, 1), "z": 2.5 - design["mean"] + rng.random()}

    ranges = {name: {"range": [-50, 50]} for name in "yz"}
    answer = answer_of(narrow, [0, 2, 4, 6], GOALS[goal][0], ranges)
    # A test that knew only the range would need about (100 / 2)**2 runs for each factor of e.
    assert answer.stopped == "decided" and max(counts(answer)) < 2500
    for design in answer.designs:
        low, high = design.interval["y"]
        assert -50 <= low < design.parameters["mean"] < high <= 50
        assert high - low < 4000 / design.n


def test_many_skewed_designs_at_the_edge_of_the_tolerance():
    model = {"means": [0.2] * 100, "variances": 1, "distribution": "lognormal"}
    goal = {"find": "feasible", "subject_to": "y <= 0"}
    study = hpcsel.Study(macroreps=400, model=model, goal=goal, procedure={"tolerance": 0.2})
    assert hpcsel.run(study).coverage_within_tolerance > 0.95 - 2 * error(0.95, 400)


@pytest.mark.parametrize(
    ("goal", "means", "costs", "tolerance", "noise"),
    [
        ({"find": "pareto", "minimize": ["y", "z"]}, [0, 10, 13], [3, 2, 2], 1, 1),
        ({"find": "top", "m": 2, **BOTH}, [0, 1, 5], [-0.5, -0.5, -0.1], 0.1, 1),
        ({"find": "feasible", "subject_to": ["z <= 0", "y <= 2"]}, [0, 5], [-1, -0.1], 0.1, 1),
        ({"find": "best", **BOTH}, [0, 0.5, 0.5, 0.5], [0, -2, -2, -2], 0.1, 1),
        ({"find": "best", **BY_Y}, [0.01, 0, 0.02], [0, 0, 0], 1, 0),
    ],
)
def test_exact_values_need_no_tolerance(goal, means, costs, tolerance, noise):
    variances = {"y": noise, "z": 0}
    result = put(goal, {"y": means, "z": costs}, variances, macroreps=200, tolerance=tolerance)
    assert result.coverage > 0.95 and result.mean_observations < 1000


@pytest.mark.parametrize("tolerance", [None, 0.01])
def test_a_design_at_the_end_of_its_range_can_be_the_best(tolerance):
    def simulate(design, rng):
        return {"y": rng.normal(design["mean"]), "loss": rng.random() < design["mean"] / 100}

    goal, outputs = BEST | {"subject_to": "0 <= loss <= 0.2"}, {"loss": {"range": [0, 1]}}
    answer = answer_of(simulate, [0, 5], goal, outputs, tolerance=tolerance)
    assert (answer.selected, answer.stopped) == ([0], "decided") and answer.observations < 300


def test_a_rarely_non_zero_output_stops_far_short_of_the_cap():
    def cut(design, rng):
        return rng.exponential(10) * (rng.random() < design["mean"])

    answer = answer_of(cut, [0.004, 0.5, 0], {"find": "feasible", "subject_to": "y <= 0.1"})
    assert (answer.selected, answer.stopped) == ([0, 2], "decided")
    assert answer.observations < 30_000 and counts(answer)[2] == 300


def test_a_loss_that_shows_late_undoes_a_proof():
    loop = hpcsel.AskTell({"i": [0, 1]}, minimize="y")
    while not loop.done:
        for run in loop.ask():
            # By then the rival has long lost, and the winner is having its last runs.
            loss = 200 * (run.design == 0 and run.index % 30 == 28)
            loop.tell(run, run.rng().normal(3 * run.design) + loss)
    assert (loop.result().selected, loop.result().stopped) == ([1], "decided")


@pytest.mark.parametrize("tolerance", [None, 0.1])
def test_an_early_stop_lists_the_designs_that_may_be_best(tolerance):
    model, settings = {"means": [0.02, 0, 0.04, 3, 4], "variances": 1}, {"tolerance": tolerance}
    study = hpcsel.Study(
        model=model, goal=BEST, procedure={"budget": 1000} | settings, sweep={"seed": range(100)}
    )
    answers = hpcsel.run(study, workers=1)
    listed = [own.undecided or own.selected for own in answers]
    assert np.mean([1 in own for own in listed]) > 0.95 - 2 * error(0.95, 100)
    assert np.mean([own == [0, 1, 2] for own in listed]) > 0.7
    stopped = next(own for own in answers if own.undecided == [0, 1, 2])
    assert "May still be best, with 95% confidence:\n  designs 0, 1, 2\n" in repr(stopped)


@pytest.mark.parametrize(
    ("goal", "said"),
    [(BEST, "designs 0, 2 are"), ({"find": "feasible", "subject_to": "y <= 5"}, "design 1 is")],
)
def test_a_near_tie_is_named_with_its_bound_and_the_cost_of_a_tolerance(goal, said):
    def run(seed, **procedure):
        model = {"means": [0, 5, 0], "variances": 1}
        return hpcsel.run(hpcsel.Study(seed=seed, model=model, goal=goal, procedure=procedure))[0]

    ratios = []
    for seed in range(30):
        stopped = run(seed, cap=1000)
        note = rf"Near tie: {said} proved to be within (\S+) .* of (\S+) would take roughly (\S+)"
        if found := re.search(note, " ".join(stopped.warnings)):
            within, tolerance, more = (float(own.replace(",", "")) for own in found.groups())
            ended = run(seed, tolerance=tolerance)
            assert 0.1 < within < 0.8 and ended.undecided == []
            ratios.append(ended.observations / (stopped.observations + more))
    assert len(ratios) > 20 and 0.5 < np.mean(ratios) < 2


def test_a_tie_too_fine_for_the_digits_gets_no_note():
    answer = put("best", [1e12, 1e12], 1e-4, cap=10**6)
    assert "Near tie" not in " ".join(answer.warnings)


def test_the_progress_line_tells_of_a_tie_long_before_the_cap(capsys, caplog):
    loop = hpcsel.AskTell({"mean": [0, 0, 3]}, minimize="y")
    while "Near tie" not in " ".join(loop.result().warnings):
        for run in loop.ask():
            loop.tell(run, normal(run.parameters, run.rng()))
    assert loop.result().observations < 2000
    for progress in Lines(), Remarks():  # of a command, and of a call from Python
        progress.follow(loop._live)
        progress._due = 0
        progress.update(*loop._live.progress())
    assert "Near tie: designs 0, 1" in caplog.text
    assert "runs. Near tie: designs 0, 1 are proved to be within" in capsys.readouterr().err


def test_shown_intervals_hold_together_on_a_skewed_output():
    model = {"means": [0] * 4, "variances": 1, "distribution": "lognormal"}
    sweep = {"seed": range(300), "procedure.name": ["betting"]}
    study = hpcsel.Study(model=model, goal=BEST, procedure={"n0": 50, "cap": 50}, sweep=sweep)
    ends = np.array([[d.interval["y"] for d in own.designs] for own in hpcsel.run(study)])
    assert ((ends[..., 0] < 0) & (ends[..., 1] > 0)).all(axis=1).mean() > 0.95
    assert np.median(ends[..., 1] + ends[..., 0]) > 0.3  # they lean towards the long tail


@pytest.mark.parametrize(
    ("k", "goal", "keys", "name"),
    [
        (10**6, BEST, {}, "betting"),
        (10, BEST, {"kappa": 100}, "certified"),
        (10, BEST, {"n0": 10**8}, "certified"),
        (1000, GOALS["top"][0], {}, "betting"),
        (1001, GOALS["top"][0], {}, "certified"),
        (10_000, {"find": "feasible", "subject_to": "y <= 0"}, {}, "betting"),
        (10_001, {"find": "feasible", "subject_to": "y <= 0"}, {}, "certified"),
    ],
)
def test_the_default(k, goal, keys, name):
    model = {"builtin": "slippage", "k": k, "gap": 1}
    (case,) = hpcsel.Study(model=model, goal=goal, procedure=keys)._cases
    assert case.procedure.name == case.recommendation[0] == name


def test_too_many_pairs_are_refused_with_the_cure():
    model = {"builtin": "slippage", "k": 5000, "gap": 1}
    with pytest.raises(hpcsel.StudyError, match=r'too many\. Use "certified"'):
        hpcsel.Study(model=model, goal=GOALS["ranking"][0], procedure={"name": "betting"})


def test_shards_of_a_feasibility_study_leave_the_merge_little_to_do(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def simulate(design, rng):\n"
        "    open('calls', 'a').write('.')\n"
        "    return rng.normal(design['mean'])\n"
    )
    (tmp_path / "study.toml").write_text(
        'model.python = "mine.py:simulate"\n'
        "designs.mean = [-0.4, -0.3, 0.3, 0.4, -0.2, 0.2]\n"
        'goal = { find = "feasible", subject_to = "y <= 0" }\n'
    )
    made = []
    for shard in ["--shard=0/2"], ["--shard=1/2"], []:
        assert command_here("run", "study.toml", "--out=out", "--workers=1", *shard).returncode == 0
        made.append(len((tmp_path / "calls").read_text()))
    assert made[2] - made[1] < made[1] / 10
