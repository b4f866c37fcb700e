"""Files as people save them give the clean file's result, or a message."""

import csv
import io
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import hpcsel
from hpcsel.models import designs
from hpcsel.tables.reader import Reading, read_table


def text_of(rows, separator=",", end="\n"):
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=end).writerows(rows)
    return text.getvalue()


def workbook(rows, *others):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    for name in others:
        book.create_sheet(name).append(["a note"])
    book.save(data := io.BytesIO())
    return data.getvalue()


def numbers_as(rows, old, new):
    return [[c if isinstance(c, str) else str(c).replace(old, new) for c in row] for row in rows]


def titled(rows, pad):
    above = [["Study 7, second try; by the night shift"], [], *[["Date:", "2026-01-05"]] * pad]
    return [row + [""] * (len(rows[0]) - len(row)) * pad for row in above] + rows


def shouted(rows):
    return [[f" {name.replace('_', ' ').upper()} " for name in rows[0]], *rows[1:]]


def gappy(rows):
    wide = [["", row[0], "", *row[1:], ""] for row in rows]
    return [[], wide[0], [""] * len(wide[0]), wide[1], [], *wide[2:], [], [""] * len(wide[0])]


FORMS = {
    "mark": lambda rows: text_of(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text_of(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text_of(rows).encode("utf-16-be"),
    "old mac": lambda rows: text_of(rows, end="\r").encode(),
    "decimal commas": lambda rows: text_of(numbers_as(rows, ".", ","), ";").encode(),
    "tabs and commas": lambda rows: text_of(numbers_as(rows, ".", ","), "\t").encode(),
    "quoted commas": lambda rows: text_of(numbers_as(rows, ".", ",")).encode(),
    "minus": lambda rows: text_of(numbers_as(rows, "-", "−")).encode(),
    "headers": lambda rows: text_of(shouted(rows)).encode(),
    "title": lambda rows: text_of(titled(rows, False)).encode(),
    "padded title": lambda rows: text_of(titled(numbers_as(rows, ".", ","), True), ";").encode(),
    "excel's hint": lambda rows: ("sep=;\n" + text_of(rows, ";")).encode(),
    "gaps": lambda rows: text_of(gappy(rows)).encode(),
    "xlsx": workbook,
    "xlsx with everything": lambda rows: workbook(titled(gappy(shouted(rows)), True)),
}
SERIES = np.random.default_rng(1).normal(-1, 1, (150, 2)).round(4).tolist()
GOAL = {"find": "feasible", "subject_to": "queue_delay <= 0"}


def simulate(design, rng):
    return {"queue_delay": rng.normal(design["tx_power"] * design.get("gain", 100), 0.1)}


KINDS = {
    "systems": (
        [["name", "queue_delay_mean", "queue_delay_sd"], ["café", -1.5, 0.5], ["b", 2, 1.25]],
        lambda name: {"model": {"file": name}, "goal": GOAL},
    ),
    "designs": (
        [["tx_power", "gain", "mode"], [-1.5, 2, "a;b"], [2.25, 1, "c, d"]],
        lambda name: {"model": {"python": simulate}, "designs": name, "goal": GOAL},
    ),
    "trace": (
        [["queue_delay", "other"], *SERIES],
        lambda name: {
            "model": {"trace": name},
            "goal": {"find": "steady-state", "measures": "queue_delay"},
        },
    ),
    "one column": (
        [["queue_delay"], *(row[:1] for row in SERIES)],
        lambda name: {
            "model": {"trace": name},
            "goal": {"find": "steady-state", "measures": "queue_delay"},
        },
    ),
    "output": (
        [["queue_delay", "other"], [-1.5, 2]],
        lambda name: {
            "model": {
                "command": [sys.executable, "-Sc", COPY, name, f"out{name[-5:]}", "{seed}"],
                "output_file": f"out{name[-5:]}",
                "keep": ["queue_delay"],
            },
            "outputs": {"queue_delay": {"deterministic": True}},
            "goal": GOAL,
        },
    ),
}
COPY = "import sys; open(sys.argv[2], 'wb').write(open(sys.argv[1], 'rb').read())"


def outcome(kind, data, **top):
    Path(name := "table" + (".xlsx" if data[:2] == b"PK" else "_.csv")).write_bytes(data)
    answer = hpcsel.run(hpcsel.Study(**KINDS[kind][1](name), **top), workers=1)[0]
    return [(list(own.parameters.values()), own.mean, own.n) for own in answer.designs]


@pytest.mark.parametrize("kind", KINDS)
def test_every_form_gives_the_clean_files_result(kind):
    rows = KINDS[kind][0]
    clean = outcome(kind, text_of(rows).encode())
    for name, form in FORMS.items():
        assert outcome(kind, form(rows)) == clean, name


@pytest.mark.parametrize(("name", "encoding"), [("café €", "cp1252"), ("군함 방어", "cp949")])
def test_a_legacy_encoding_is_named_or_refused(name, encoding):
    text = text_of([KINDS["systems"][0][0], [name, -1, 0]])
    with pytest.raises(hpcsel.StudyError, match=r"table_.csv, row 2: not UTF-8.*encoding = "):
        outcome("systems", text.encode(encoding))
    for saved in encoding, "utf-8", "utf-16":  # the setting may be meant for another file
        assert outcome("systems", text.encode(saved), encoding=encoding)[0][0] == [name]
    with pytest.raises(hpcsel.StudyError, match="encoding: 'ansi-ish' is not known"):
        outcome("systems", b"", encoding="ansi-ish")


def test_a_workbook_that_leaves_a_doubt_is_refused():
    rows = KINDS["systems"][0]
    with pytest.raises(hpcsel.StudyError, match='sheet = "Sheet"'):
        outcome("systems", workbook(rows, "Notes"))
    assert outcome("systems", workbook(rows, "Notes"), sheet="Sheet")
    with pytest.raises(hpcsel.StudyError, match="row 4, column A: the formula has no saved value"):
        outcome("systems", workbook([*rows, ["=A2", "=B2", "=C2"]]))
    with pytest.raises(hpcsel.StudyError, match="not a readable"):
        outcome("systems", workbook(rows)[:300])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\n1,000\t1\n2,000\t2", "row 2, column 'a'"),
        ('a,b\n1.5,1\n"2,5",2', "row 3, column 'a'"),
        ("a,b\nx,y,z\nu,v,w\nq,r,s", "row 2: a cell has no column name above it, in column 3"),
        ("wait\nn/a\n1\n2\n3", "row 2, column 'wait'"),
        ("1,2\n3,4\n5,6", "Put a header"),
        ("a,b\n1,2\na,b\n3,4", "row 3, column 'a'"),
        ("a,b\n1,2\n3,4\nsee the notes", "row 4, column 'a'"),
        ("a\n" + "1" * 2_000_000, "row 2: it is longer than the limit"),
    ],
    ids=range(8),
)
def test_what_is_doubtful_is_placed(text, message):
    Path("designs.csv").write_text(text)
    with pytest.raises(hpcsel.StudyError, match=f"designs.csv.*{message}"):
        designs.from_table(Path("designs.csv"), Reading())


def test_a_title_is_not_dropped_silently(caplog):
    Path("t.csv").write_text("My designs\n\na,b\n1,2\n3,4\n")
    assert read_table(Path("t.csv"), "designs", Reading(), 10).lines == [4, 5]
    assert "row 3 is taken for the header" in caplog.text
    with pytest.raises(hpcsel.StudyError, match="over 1 rows, the limit"):
        read_table(Path("t.csv"), "designs", Reading(), 1)


def test_a_commands_placeholders_find_their_columns():
    Path("d.csv").write_text("Tx Power\n3\n")
    model = {"command": [sys.executable, "-Sc", "print({tx_power})", "{seed}"]}
    study = hpcsel.Study(
        model=model,
        designs="d.csv",
        outputs={"y": {"deterministic": True}},
        goal={"find": "feasible", "subject_to": "y ≤ 400%"},
    )
    assert hpcsel.run(study, workers=1).designs[0].mean == {"y": 3}


STUDY = """# Größe
model = { means = [-1], variances = 0 }
goal = { find = "feasible", subject_to = "y<0" }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_notepads_study_files(encoding):
    Path("study.toml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert hpcsel.run("study.toml").selected == [0]


def test_a_legacy_study_file_with_names_in_it():
    text = STUDY.replace("[-1]", '{ "Größe" = [-1] }').replace("y<", "Größe<")
    Path("study.toml").write_bytes(text.encode("cp1252"))
    with pytest.raises(hpcsel.StudyError, match="encoding"):
        hpcsel.run("study.toml")
    Path("study.toml").write_bytes(('encoding = "cp1252"\n' + text).encode("cp1252"))
    assert list(hpcsel.run("study.toml").designs[0].mean) == ["Größe"]


@pytest.mark.parametrize(
    "line",
    [
        r'file = "C:\Users\me\systems.csv"',
        r'file = "data\table.csv"',
        r"file = 'data\systems.csv'",
        r'python = "models\tank.py:simulate"',
        r"command = ['bin\sim.exe']",
    ],
)
def test_a_windows_path_gets_a_hint(line):
    Path("study.toml").write_text(f'goal = {{ find = "best", minimize = "y" }}\nmodel.{line}\n')
    with pytest.raises(hpcsel.StudyError, match="forward slashes"):
        hpcsel.run("study.toml")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("seed =\N{NO-BREAK SPACE}1", "special space"),
        ("\N{ZERO WIDTH SPACE}seed = 1", "special space"),
        ("model.builtin = \u201cwarship\u201d", "straight quotes"),
        ("seed =\t?\r", r"TOML there\.$"),
    ],
)
def test_pasted_text_gets_a_hint(line, hint):
    Path("study.toml").write_bytes(f"{line}\n".encode())
    with pytest.raises(hpcsel.StudyError, match=hint):
        hpcsel.run("study.toml")


def test_a_vast_grid_or_sweep_is_refused_before_it_is_built():
    table = {"model": {"python": simulate}, "goal": GOAL}
    with pytest.raises(hpcsel.StudyError, match="limit is 1,000,000"):
        hpcsel.Study(**table, designs=dict.fromkeys("abcdefgh", range(999_999)))
    with pytest.raises(hpcsel.StudyError, match="limit is 100,000,000"):
        hpcsel.Study(**table, designs={"a": range(20_000)}, sweep={"seed": range(10_000)})
