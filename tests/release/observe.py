"""What a user sees of each case, and its summary, which is what is recorded."""

import csv
import dataclasses
import functools
import hashlib
import io
import json
import math
import re
import runpy
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, special

import hpcsel
from commands import command_here
from release import cases, inputs

RECORDED = Path(__file__).parents[1] / "fixtures" / "format-1" / "recorded"
TIMINGS = "seconds", "seconds_per_run"
ADDED = "asked", "read_from"  # since the first release
READABLE = "selected", "answer", "observations", "coverage", "mean_observations"


def sha(content):
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def printed(*words):
    done = command_here(*words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {_toml(own)}' for key, own in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def study_file(table):
    Path("study.toml").write_text("".join(f"{key} = {_toml(own)}\n" for key, own in table.items()))
    return "study.toml"


def masked(value, key=None):
    """Without times and places. The keys stay, and in their order, but for those added since."""
    if isinstance(value, dict):
        return {key: masked(own, key) for key, own in value.items() if key not in ADDED}
    if isinstance(value, list | tuple):
        return [masked(own) for own in value]
    if key == "designs_file" and value:
        return {"name": Path(value).name, "content": table_of(value)}
    return None if key in TIMINGS else value


def _cell(text):
    """A float, with its spelling where that is not Python's. Anything else stays text."""
    if not re.fullmatch(r"-?\d+(\.\d+(e.?\d+)?|e.?\d+)", text):
        return text
    return float(text) if repr(float(text)) == text else [float(text), re.sub(r"\d", "", text)]


def table_of(path):
    """A CSV file's rows, and how its lines end."""
    text = Path(path).read_bytes().decode()
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    kept = [i for i, name in enumerate(header) if name not in (*TIMINGS, "designs_file")]
    return [text.count("\r"), header, *([_cell(row[i]) for i in kept] for row in rows)]


def entries_of(*words):
    return masked(json.loads(printed(*words, "--json"))["results"])


def _shown(results):
    """The JSON entries of an Answer, or of Results. Its text is not recorded, but must print."""
    repr(results)
    entries = (
        results.to_dict()["results"] if isinstance(results, hpcsel.Results) else [results.to_dict()]
    )
    return {"results": masked(entries)}


def _run(name):
    return _shown(hpcsel.run(hpcsel.Study(**cases.STUDIES[name]), workers=1))


def _keywords(name):
    table = cases.STUDIES[name]
    settings = {"procedure" if k == "name" else k: own for k, own in table["procedure"].items()}
    simulate = runpy.run_path("model.py")[table["model"]["python"].partition(":")[2]]
    top = {key: table[key] for key in ("seed", "outputs") if key in table}
    return simulate, table["designs"], table["goal"] | settings | top


def _select(name):
    simulate, designs, keywords = _keywords(name)
    return _shown(hpcsel.select(simulate, designs, workers=1, **keywords))


def _ask_and_tell(name):
    simulate, designs, keywords = _keywords(name)
    loop, asked, early = hpcsel.AskTell(designs, **keywords), [], None
    while not loop.done:
        asked.append(" ".join(f"{run.design}/{run.replicate}/{run.index}" for run in loop.ask()))
        for run in reversed(loop.ask()):
            loop.tell(run, simulate(run.parameters, run.rng()))
        early = early or _shown(loop.result())
    return _shown(loop.result()) | {"asked": asked, "early": early}


def _dialogue(name):
    table, replies = cases.DIALOGUES[name]
    dialogue, steps = hpcsel.Dialogue(hpcsel.Study(**table), workers=1), []
    for reply in replies:
        if question := dialogue.ask():
            steps.append([dataclasses.asdict(question), repr(question), _shown(dialogue.result())])
            dialogue.tell(reply)
    return _shown(dialogue.result()) | {"steps": steps}


def _procedures(name):
    words = ["procedures", study_file(cases.STUDIES[name])]
    return {"results": entries_of(*words), "text": printed(*words)}


def _check(name):
    """All but the estimate, which that release lacked."""
    entries = entries_of("check", study_file(cases.STUDIES[name]), "--workers=4", "--pilot=0")
    return {"results": [{k: own[k] for k in own if k != "estimate"} for own in entries]}


WAYS = {
    "run": (_run, cases.STUDIES),
    "select": (_select, cases.KEYWORDS),
    "asktell": (_ask_and_tell, cases.KEYWORDS),
    "dialogue": (_dialogue, cases.DIALOGUES),
    "procedures": (_procedures, cases.ADVISED),
    "check": (_check, cases.CHECKED),
}
NAMES = [f"{way}/{name}" for way, (_, names) in WAYS.items() for name in names]


def observe(name):
    """It needs an empty working folder."""
    inputs.write()
    way, _, own = name.partition("/")
    return WAYS[way][0](own)


def run_in_folder(table):
    return entries_of("run", study_file(table), "--out=out", "--workers=1")


def observe_folder(name):
    """All that `hpcsel report` tells of the folder named out."""
    table = cases.FOLDERS[name]
    simulator = not {"python", "command"}.isdisjoint(table["model"])
    long_run = table["goal"]["find"] in ("steady-state", "capacity")
    if simulator and not long_run and "macroreps" not in table:
        entries = entries_of("report", "out", "--runs=runs.csv")
        return {"results": entries, "runs": table_of("runs.csv")}
    return {"results": entries_of("report", "out")}


def summary(seen):
    """`sha256` covers every bit, `shape` all but the floats, and `sum` those.

    `outline` covers only the first entry's keys, and what it says was asked.
    """
    floats = []

    def aside(text):
        floats.append(float(text))
        return 0.0

    text = json.dumps(seen)
    shape = json.dumps(json.loads(text, parse_float=aside))
    total = math.fsum(math.asinh(value) * (1 + i % 7) for i, value in enumerate(floats))
    first = seen["results"][0] if "results" in seen else {}
    readable = {key: first[key] for key in READABLE if first.get(key) is not None}
    readable = {key: own for key, own in readable.items() if len(str(own)) < 40}
    outline = json.dumps([*first, *map(first.get, ("goal", "procedure", "guarantee", "macroreps"))])
    hashes = {"outline": sha(outline)[:8], "shape": sha(shape)[:16], "sha256": sha(text)}
    return readable | {"sum": float(f"{total:.12g}")} | hashes


@functools.cache
def probe():
    """The last bits of the numerical libraries, which depend on the CPU and on their versions."""
    x = np.random.default_rng(1).random(20_000) * 0.98 + 0.01
    functions = math.exp, math.log, math.log1p, math.expm1, math.erfc, math.lgamma, math.cos
    a = x[:3600].reshape(60, 60)
    square = a @ a.T + np.eye(60)
    found = {
        "libm": [[f(v) for v in x.tolist()] for f in (*functions, lambda v: v**0.37)],
        "numpy": [np.exp(x), np.log(x), np.log1p(x), np.expm1(x), x**0.37, np.tanh(x), x.sum()],
        "sorting": [np.argsort(np.round(x[:n] * 9)) for n in (12, 200)],
        "scipy": [special.ndtri(x), special.stdtrit(19, x[:500]), special.betaincinv(3, 9, x[:99])],
        "blas": [
            *(square, a @ x[:60], x @ x, a[:7, :5] @ a[:5, :3], np.linalg.solve(square, x[:60])),
            *(linalg.cholesky(square), *np.linalg.eigh(square), optimize.nnls(a, x[:60])[0]),
        ],
    }
    return {
        name: sha(b"".join(np.asarray(own).tobytes() for own in values))[:16]
        for name, values in found.items()
    }


@functools.cache
def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text())


def is_like_the_recording():
    return probe() == recorded("probe")


def leeway(name):
    """What may differ here. Where the libraries round as they did for the recording, nothing.

    Every interval goes through libm. A compromise's search and the warship's ties can also take
    another path for a last bit.
    """
    if is_like_the_recording() or name.startswith("procedures/"):
        return None
    return "path" if re.search("compromise|dialogue|warship", name) else "rounding"


def assert_same(seen, kept, leeway=None):
    found = summary(seen)
    keys = {None: found | kept, "rounding": ["shape"], "path": ["outline"]}[leeway]
    same = all(found.get(key) == kept.get(key) for key in keys)
    if leeway == "rounding":
        same &= math.isclose(found["sum"], kept["sum"], rel_tol=1e-9, abs_tol=1e-9)
    assert same, f"leeway: {leeway}\n   found: {found}\nrecorded: {kept}"
