"""The recorded studies. They stand for what users have, so a case is never changed."""

BY_Y, FEASIBLE_Z = {"minimize": "y"}, {"subject_to": "z <= 0"}
GOALS = {
    "best": {"find": "best", **BY_Y},
    "best-and-worst": {"find": "best-and-worst", "maximize": "y"},
    "top": {"find": "top", "m": 3, **BY_Y},
    "top-and-bottom": {"find": "top-and-bottom", "m": 2, "n": 2, **BY_Y},
    "top-ranking": {"find": "top-ranking", "m": 3, **BY_Y},
    "ranking": {"find": "ranking", **BY_Y},
    "subset-ranking": {"find": "subset-ranking", "sizes": [2, 3], **BY_Y},
    "pareto": {"find": "pareto", "minimize": ["y", "z"]},
    "best-feasible": {"find": "best", **BY_Y, **FEASIBLE_Z},
    "top-feasible": {"find": "top", "m": 2, **BY_Y, **FEASIBLE_Z},
    "feasible": {"find": "feasible", **FEASIBLE_Z},
}
BEST, FEASIBLE = GOALS["best"], GOALS["feasible"]
BELOW = {"find": "feasible", "subject_to": "y <= 0.4"}
TOLERANCE, BUDGET = {"tolerance": 0.5}, {"budget": 200}
# Each procedure's goals, and what it cannot do without.
PROCEDURES = {
    "certified": (GOALS, {}),
    "iz": ([goal for goal in GOALS if goal != "top-feasible"], TOLERANCE),
    **dict.fromkeys(["kn", "rinott", "gsp", "knockout"], (["best"], TOLERANCE)),
    **dict.fromkeys(["fdp", "rfdp"], (["feasible"], TOLERANCE)),
    **dict.fromkeys(["ocba", "critical-pairs", "evi", "evi-01", "ue", "equal"], (GOALS, BUDGET)),
    "kg": (["best", "top"], BUDGET),
    **dict.fromkeys(["fbkt", "efg"], (["best"], BUDGET)),
    "model.py:rule": (GOALS, BUDGET),
}


def study(source, goal, name=None, /, **procedure):
    """`source` has the model, and what else goes at the top."""
    named = {"name": name, **PROCEDURES.get(name, ((), {}))[1]} if name else {}
    return {"seed": 1, **source, "goal": goal, "procedure": named | procedure}


def measured(table, macroreps=3):
    return table | {"macroreps": macroreps}


def builtin(name, **settings):
    return {"model": {"builtin": name, **settings}}


def python(name, designs=None, **settings):
    listed = {"designs": designs} if designs else {}
    return {"model": {"python": name if ":" in name else f"model.py:{name}", **settings}, **listed}


def program(*words, designs=None, **settings):
    command = ["{python}", "-S", "program.py", *words]
    return {"model": {"command": command, **settings}, "designs": designs or {"a": [0, 3, 6]}}


def shaped(distribution):
    return {"model": NORMAL["model"] | {"distribution": distribution}}


def steady(**keys):
    return {"find": "steady-state", "precision": 0.2} | keys


def capacity(*targets):
    return {"find": "capacity", "subject_to": list(targets)}


MEANS = {"y": [1.8, 0.0, 3.0, 0.6, 2.4, 1.2], "z": [-1.8, 1.2, -1.2, -0.6, -2.4, 0.6]}
PAIRS = [{"a": a, "b": b} for a, b in zip(*MEANS.values(), strict=True)]
NORMAL = {"model": {"means": MEANS, "variances": [1.0, 0.5, 2.0, 1.0, 0.25, 1.5]}}
BERNOULLI = {"model": {"means": [0.1, 0.3, 0.6, 0.8], "distribution": "bernoulli"}}
TIED = {"model": {"means": [0.4, 0.4, 2], "variances": 1}}
EXACT = {"model": {"means": [0, 0.4, 1, 2], "variances": [1, 0, 0, 1]}}
SYSTEMS, MANY = {"model": {"file": "systems.csv"}}, {"model": {"file": "many.csv"}}
EIGHTEEN, AT_ZERO = builtin("eighteen"), {"find": "feasible", "subject_to": "y <= 0"}
BLOCKS = builtin("slippage", k=9000, gap=1)
WARSHIP = builtin("warship"), {"find": "best", "maximize": "survival"}
NETWORK = builtin("network"), {"find": "best", "minimize": "delay", "subject_to": "pdr >= 0.85"}
FUNCTION = python("simulate", PAIRS)
FUNCTION_TIED = python("simulate", {"a": [0.4], "b": [0, 1]})
JITTED = python("jitted.py:simulate", {"a": [0.0, 1.0, 2.0]})
DECLARED = {"hit": {"range": [0, 1]}, "price": {"deterministic": True}, "y": {"normal": True}}
MIXED = python("mixed", PAIRS) | {"outputs": DECLARED}
FAILING = python("failing", {"a": [1, 0, 2]}, on_failure="set-aside")
INDEXED = python("indexed", {"i": {"from": 1, "to": 10_001}})
REGISTERED = {"model": {"registered": "pair"}, "designs": PAIRS}
ONCE = program("once", "{a}", "{seed}")
ONCE_FAILING = program(
    "once", "{a}", "{seed}", designs={"a": [3, -1, 0]}, on_failure="set-aside", retries=0
)
PERSISTENT = program("persistent", designs=PAIRS, persistent=True)
BY_FILES = program(
    "file",
    inputs={"a.txt": "a.template"},
    env={"RUN": "{seed}"},
    output_file="result.txt",
    patterns={"y": r"mean: (\S+)"},
)
UNUSED = {"rho": 4, "explore": 0.5, "rounds": 3, "group": 4, "kappa": 9, "shrink": 0.5, "c": 2}
UNUSED |= {"batch": 12, "n0": 10}

MG1, INVENTORY = builtin("mg1", load=0.5), builtin("inventory")
MMS = builtin("mms", interarrival=1, service=2.5, servers=6)
TANDEM = builtin("tandem", service=[1.4, 0.5], servers=[3, 2])
ROWS = python("rows") | {"outputs": {"busy": {"weight": "minutes"}}}
WAIT = steady(measures=["wait", "busy"], precision=0.3)
STREAM = program("rows", "{c}", "{seed}", designs={"c": [4]})
TRACE = {"model": {"trace": "trace.csv"}}
RESOURCES = {"resources": {"c": {"from": 1, "to": 8, "start": 5}}}
DESK, BAND = python("Desk") | RESOURCES, capacity("0.5 <= utilisation <= 0.8")
SHORT_BANG = {"n0": 1000, "batch": 10, "batches": 20}
SHORT_STAYS = {"n0": 512, "cap": 4000}
RULES = [
    {"target": "below", "least_idle": 1, "then": "remove"},
    {"event": "arrival", "target": "above", "most_idle": 0, "then": "add"},
    {"target": "within", "then": "met"},
]

TRADEOFF, ASKING = builtin("tradeoff"), {"find": "compromise", "maximize": ["y1", "y2"]}
BY_UTILITY = ASKING | {"utility": "model.py:utility"}
SHOP = python("shop", {"n": {"from": 1, "to": 40, "start": 5}, "m": {"from": 0, "to": 20}})
SHOP["designs"]["m"] |= {"step": 2, "start": 4}
SHOPPING = {"find": "compromise", "minimize": ["cost", "delay"], "subject_to": ["n + m <= 45"]}
THRIFTY = SHOPPING | {"utility": "model.py:thrift"}
BRIEF = {"rounds": 3, "questions": 3, "n0": 5}

# Each is recorded as one answer, and with macroreps.
BOTH_WAYS = {
    **{
        f"{kind}/{goal}/{name.rpartition(':')[2]}": study(source, GOALS[goal], name)
        for kind, source in {"normal": NORMAL, "function": FUNCTION}.items()
        for name, (goals, _) in PROCEDURES.items()
        for goal in goals
    },
    **{
        f"{kind}/{label}": study(source, *question)
        for kind, source in {
            "exponential": shaped("exponential"),
            "lognormal": shaped("lognormal"),
            "bernoulli": BERNOULLI,
            "exact": EXACT,
            "file": SYSTEMS,
            "registered": REGISTERED,
            "persistent": PERSISTENT,
            "jitted": JITTED,
        }.items()
        for label, question in {
            "best": [BEST],
            "kn": [BEST, "kn"],
            "ocba": [BEST, "ocba"],
            "feasible": [BELOW],
            "rfdp": [BELOW, "rfdp"],
        }.items()
    },
    **{
        f"{kind}/crn/{name}": study(source, BEST, name, crn=True)
        for kind, source in {"normal": NORMAL, "function": FUNCTION}.items()
        for name in ("certified", "iz", "kn", "equal")
    },
    **{
        f"{kind}/tied/{goal['find']}/{key}": study(source, goal, **{key: value})
        for kind, source in {"normal": TIED, "function": FUNCTION_TIED}.items()
        for goal in (BEST, BELOW)
        for key, value in {"tolerance": 0.5, "budget": 300, "cap": 100}.items()
    },
    **{
        f"unused/{name}": study(NORMAL, GOALS[next(iter(goals))], name, **UNUSED)
        for name, (goals, _) in PROCEDURES.items()
    },
    **{
        f"eighteen/{name}/{kernel}": study(EIGHTEEN, AT_ZERO, name, tolerance=0.1, kernel=kernel)
        for name in ("fdp", "rfdp")
        for kernel in ("auto", "step", "bridge")
    },
    "unused/iz-feasible": study(NORMAL, FEASIBLE, "iz", **UNUSED),
    "unused/certified-feasible": study(FUNCTION, FEASIBLE, **UNUSED),
    "normal/tolerances": study(NORMAL, GOALS["pareto"], tolerance={"y": 0.3, "z": 0.6}),
    "normal/band": study(NORMAL, FEASIBLE | {"subject_to": ["0.3 <= y <= 2", "z >= -2"]}),
    "normal/none-feasible": study(NORMAL, BEST | {"subject_to": "z >= 5", "confidence": 0.8}),
    "normal/kn-cap": study(TIED, BEST, "kn", tolerance=0.01, cap=100, budget=1000),
    "eighteen/increasing": study(builtin("eighteen", variances="increasing"), AT_ZERO),
    "eighteen/budget": study(builtin("eighteen", variances="decreasing"), AT_ZERO, budget=9000),
    "eighteen/rfdp-budget": study(EIGHTEEN, AT_ZERO, "rfdp", tolerance=0.1, budget=9000),
    "halves/few": study(builtin("halves", k=30, gap=0.5, variances=2), AT_ZERO),
    "halves/many": study(builtin("halves", k=10_500, gap=1), AT_ZERO),
    "halves/many-rfdp": study(builtin("halves", k=10_500, gap=1), AT_ZERO, "rfdp", tolerance=2),
    "slippage/few": study(builtin("slippage", k=12, gap=1), BEST),
    "slippage/many": study(builtin("slippage", k=10_500, gap=2), BEST),
    "slippage/gsp": study(BLOCKS, BEST, "gsp", tolerance=1),
    "slippage/knockout": study(BLOCKS, BEST, "knockout", tolerance=1),
    "warship/ue": study(*WARSHIP, "ue", budget=6000, batch=200),
    "network/ue": study(*NETWORK, "ue", n0=10, budget=1500),
    "network/certified": study(*NETWORK, budget=5000),
    "function/table": study(python("simulate", "designs.csv"), GOALS["best-feasible"]),
    "function/skewed": study(python("mixed", PAIRS), BEST),
    "function/ranged": study(MIXED, {"find": "feasible", "subject_to": "hit <= 0.5"}),
    "function/declared": study(MIXED, BEST | {"subject_to": ["price >= 1", "hit <= 0.75"]}),
    "function/deterministic": study(MIXED, {"find": "ranking", "minimize": "price"}),
    "jitted/rule": study(JITTED, BEST, "model.py:rule"),
    "sweep/procedures": study(NORMAL, BEST)
    | {"sweep": {"seed": [2, 3], "procedure": [{}, {"name": "kn", **TOLERANCE}]}},
    "sweep/models": study(builtin("halves", k=4), AT_ZERO) | {"sweep": {"model.gap": [0.5, 1]}},
    "sweep/goals": study(FUNCTION, BEST) | {"sweep": {"goal.minimize": ["y", "z"]}},
    "steady/mg1": study(MG1, steady(quantiles={"wait": [0.9]})),
    "steady/mg1-bang": study(builtin("mg1", service="erlang"), steady(), "bang"),
    "steady/mg1-budget": study(
        builtin("mg1", service="uniform"), steady(precision=0.01), budget=5000
    ),
    "steady/inventory": study(INVENTORY, steady(absolute_precision=0.5), warmup=100),
    "steady/inventory-bang": study(INVENTORY, steady(), "bang", **SHORT_BANG),
    "steady/mms": study(MMS, steady(measures="utilisation")),
    "steady/tandem": study(TANDEM, steady(measures=["wait", "utilisation_2"])),
    "steady/generator": study(ROWS, WAIT),
    "steady/generator-bang": study(ROWS, WAIT, "bang", **SHORT_BANG),
    "steady/drifting": study(python("drifting"), steady(), cap=4000),
    "steady/program": study(STREAM, steady()),
    "steady/unused": study(MG1, steady(), watch="wait", eta=0.1, batch=9, tolerance=1),
    "steady/sweep": study(MG1, steady()) | {"sweep": {"model.load": [0.3, 0.6]}},
    "capacity/mms": study(MMS, capacity("wait <= 1", "utilisation <= 0.9")),
    "capacity/mms-unreachable": study(MMS, capacity("0.66 <= utilisation <= 0.78")),
    "capacity/mms-tolerance": study(MMS, capacity("utilisation <= 0.5"), tolerance=0.05),
    "capacity/mms-budget": study(MMS, capacity("utilisation <= 0.5"), budget=20_000),
    "capacity/mms-cap": study(MMS, capacity("utilisation <= 0.5"), cap=9000),
    "capacity/tandem": study(
        TANDEM | {"resources": {"servers_2": {"cost": 3}}}, capacity("wait <= 1")
    ),
    "capacity/lee-park": study(builtin("mms"), capacity("0.78 <= utilisation <= 0.85"), "lee-park"),
    "capacity/rules": study(builtin("mms"), BAND, "lee-park", rules=RULES, detector=False),
    "capacity/generator": study(python("rows") | RESOURCES, capacity("wait <= 0.3"), **SHORT_STAYS),
    "capacity/class": study(DESK, capacity("waiting <= 1"), **SHORT_STAYS),
    "capacity/class-lee-park": study(DESK, BAND, "lee-park", watch="waiting", cap=3000),
    "capacity/registered": study({"model": {"registered": "desk"}}, BAND, **SHORT_STAYS),
    "capacity/program": study(STREAM | RESOURCES, capacity("y <= 2.2"), **SHORT_STAYS),
    "capacity/unused": study(MMS, capacity("wait <= 1"), detector=False, eta=0.1, batches=20),
    "compromise/pooled": study(TRADEOFF, BY_UTILITY, **BRIEF),
    "compromise/mpcscp": study(TRADEOFF, BY_UTILITY, "mpcscp"),
    "compromise/function-pooled": study(SHOP, THRIFTY, "pooled", **BRIEF),
    "compromise/function-mpcscp": study(SHOP, THRIFTY, "mpcscp", batch=9, relaxation=0.8),
}
STUDIES = {
    **BOTH_WAYS,
    **{f"{name}/macroreps": measured(table) for name, table in BOTH_WAYS.items()},
    "eighteen/thousands/macroreps": measured(study(EIGHTEEN, AT_ZERO, "fdp", tolerance=0.2), 2000),
    "normal/thousands/macroreps": measured(study(NORMAL, BEST, "ocba", n0=3, budget=30), 2000),
    "function/set-aside": study(FAILING, BEST),
    "function/set-aside-feasible": study(FAILING, BELOW),
    "function/many": study(INDEXED, BEST, "equal", n0=2, budget=20_002),
    "command/best": study(ONCE, BEST, "kn", n0=4, tolerance=2),
    "command/macroreps": measured(study(ONCE, BEST, "equal", n0=2, budget=6), 2),
    "command/files": study(BY_FILES, BEST, "ocba", n0=2, budget=9),
    "command/set-aside": study(ONCE_FAILING, BEST, "equal", n0=2, budget=9),
    "steady/trace": study(TRACE, steady(quantiles=[0.5])),
    "steady/trace-bang": study(TRACE, steady(measures="level"), "bang", **SHORT_BANG),
    "compromise/defaults": study(TRADEOFF, BY_UTILITY),
    "compromise/budget": study(builtin("tradeoff", variances=1), BY_UTILITY, budget=80, width=0.5),
    "compromise/waiting": study(TRADEOFF, ASKING),
}

# These go through `select` and `AskTell`, with the goal's and the procedure's keys as keywords.
KEYWORDS = [
    *(f"function/{goal}/certified" for goal in GOALS),
    *(f"function/best/{name}" for name in ("kn", "rinott", "gsp", "knockout", "ocba", "efg")),
    *("function/feasible/rfdp", "function/crn/kn", "function/declared", "function/tied/best/cap"),
    "unused/certified-feasible",
]
DIALOGUES = {
    "pooled": (study(TRADEOFF, ASKING, **BRIEF), ["b", "undo", "a", "tie", "b"]),
    "mpcscp": (study(TRADEOFF, ASKING, "mpcscp"), ["b", "a", "stop"]),
    "function": (study(SHOP, SHOPPING, **BRIEF), ["a", "stop-b"]),
}
# For `hpcsel check` and `hpcsel procedures`.
CHECKED = [
    *("normal/best/kn", "function/best-feasible/certified", "function/crn/kn", "command/best"),
    *("persistent/feasible/macroreps", "sweep/models", "steady/mg1", "steady/generator"),
    *("steady/trace", "steady/program", "capacity/mms", "capacity/registered", "compromise/pooled"),
    "compromise/function-mpcscp",
]
# The advice on listed designs follows the default, which has changed.
ADVISED = [
    *(name for name in CHECKED if name.startswith(("steady", "capacity", "compromise"))),
    *("capacity/lee-park", "steady/mg1-bang", "compromise/waiting"),
]

# One for each kind of journal record.
FOLDERS = {
    name.replace("/", "-"): STUDIES[name]
    for stem in (
        *("eighteen/increasing", "eighteen/rfdp/auto", "eighteen/budget", "file/best"),
        *("normal/pareto/ocba", "normal/best/rule", "exponential/feasible", "function/crn/kn"),
        *("function/feasible/rfdp", "function/best/rule", "steady/mg1", "steady/inventory-bang"),
        *("steady/generator", "capacity/mms", "capacity/lee-park", "capacity/class"),
        *("compromise/pooled", "compromise/function-mpcscp"),
    )
    for name in (stem, f"{stem}/macroreps")
} | {
    **{
        name.replace("/", "-"): STUDIES[name]
        for name in (
            *("command/best", "command/macroreps", "command/files", "function/table"),
            *("steady/trace", "steady/program", "compromise/function-pooled", "sweep/procedures"),
            *("halves/many/macroreps", "slippage/gsp/macroreps", "slippage/knockout/macroreps"),
        )
    },
    "many-gsp": study(MANY, BEST, "gsp", tolerance=1),
    "many-knockout": study(MANY, BEST, "knockout", tolerance=1),
    "many-feasible": study(MANY, BELOW),
    "compromise-waiting": study(SHOP, SHOPPING, **BRIEF),
}
