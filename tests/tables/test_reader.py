"""Files as people save them give the clean file's result, or a message."""

import csv
import io
import itertools
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import hpcsel
from hpcsel.models import designs
from hpcsel.tables.reader import Reading, read_blocks, read_table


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


def shown(rows, form):
    return [[c if isinstance(c, str) else form(c) for c in row] for row in rows]


def piped(rows):
    rows = [rows[0], [":--"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def with_units(rows):
    return [rows[0], ["" if isinstance(c, str) else "[ms]" for c in rows[1]], *rows[1:]]


WIDE = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
NETLOGO = """"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"
"Shop.nlogo"
"experiment"
"01/05/2026 06:37:48:683 -0300"
"min-pxcor","max-pxcor","min-pycor","max-pycor"
"-17","17","-17","17"
"""
FORMS = {
    "percent": lambda rows: text_of(shown(rows, lambda c: f"{100 * c:.2f}%")).encode(),
    "fortran": lambda rows: text_of(shown(rows, lambda c: f"{c:.6E}".replace("E", "D"))).encode(),
    "full width": lambda rows: text_of(shown(rows, lambda c: str(c).translate(WIDE))).encode(),
    "units": lambda rows: text_of(with_units(rows)).encode(),
    "units in xlsx": lambda rows: workbook(with_units(rows)),
    "fence": lambda rows: f"Here it is:\n```csv\n{text_of(rows)}```\nGood luck!\n".encode(),
    "pipes": lambda rows: f"## Table\n\n{piped(rows)}\nGood luck!\n".encode(),
    "pipes in a fence": lambda rows: f"~~~\n{piped(rows)}~~~".encode(),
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
        ('a,b\n950,0.5\n"1,200",1', "row 3, column 'a': '1,200' may be 1200 or 1.2"),
        ("a;b\n1.200;2,5", "'1.200' may be 1200 or 1.2"),
        ("a\tb\n1.200\t1.200,5", "'1.200' may be 1200 or 1.2"),
        ("a\tb\n1,200%\t1", "may be 12 or 0.012"),
        ("a\tb\n1,200.5\t1\n1.200,5\t1", "row 3, column 'a': .* another decimal mark"),
        ("a\tb\n1.250\t0.5\n2,5\t1", "row 3, column 'a': .* another decimal mark"),
        ("a\tb\n12,34.5\t1\n1\t1", "'12,34.5' is not allowed"),
        ("a;b\n0.125;1,2\n1.5;8\n2.5;8", "row 2, column 'a': .* another decimal mark"),
        ("a\n2024\n2024Q1", "'2024Q1' is not allowed"),
        ("a\n" + "1,200".translate(WIDE), "may be 1200 or 1.2"),
        ("a\n10²\n1", "is not allowed"),
        ("a\n(2.5)\n1", "minus in front"),
        ("a\n0.1D+01\n*****", "row 3, column 'a': .* is an overflow"),
        ("a,b\n1,x\n,y\n3,z", "row 3, column 'a': the cell is empty"),
        ("a,b\n5%,x\n,y\n,z", "row 3, column 'a': the cell is empty"),
        ("a,b\ntrue,x\n,y", "row 3, column 'a': the cell is empty"),
        ("name,a\nbase,ms\nx,1\ny,2", "row 2, column 'a'.* row of units"),
        ("a,b\n(none),(auto)\n1,2\n3,4", "row 2, column 'a'"),
        ("a,b\nmin,min\n1,2\n3,4", "row 2, column 'a'.* row of units"),
        ("a,b\nms,5\n1,2\n3,4", "row 2, column 'a'"),
        ("```\na,b\n1,2\n```\n3,4", "row 5: there is more outside"),
        ("```\na\nx\n```\n```\na\ny\n```", "row 5: there is more outside"),
        ("a|b\n-|-\n1|2\n3,4", "row 4: it is outside the Markdown table"),
        (NETLOGO + '"[run number]","1","1"\n"n","5",\n"[final]","1","2"', '"spreadsheet" format'),
        (NETLOGO + '"n","[step]","(mean) y"\n"5","0","1"', '"stats" format'),
        (NETLOGO + '"[run number]","[step]","y"\n', "no data"),
    ],
    ids=itertools.count(),
)
def test_what_is_doubtful_is_placed(text, message):
    Path("designs.csv").write_text(text)
    with pytest.raises(hpcsel.StudyError, match=f"designs.csv.*{message}"):
        designs.from_table(Path("designs.csv"), Reading())


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("5%|99.9 %|-2%", [0.05, 0.999, -0.02]),
        ("1,200.5|1,200|950", [1200.5, 1200, 950]),
        ("1.200,5|1.200|0,25", [1200.5, 1200, 0.25]),
        ("1,200|1,200,000|12,34,567", [1200, 1200000, 1234567]),
        ("1 200,5|1\xa0200|1\u202f200|1\u2009200,5", [1200.5, 1200, 1200, 1200.5]),
        ("1'200.5|1\u2019200", [1200.5, 1200]),
        ("-1,200.5|+5%".translate(WIDE).replace("\uff5c", "|"), [-1200.5, 0.05]),
        ("0.137D+03|1.37d2|1Q2|0.137+103", [137.0, 137.0, 100.0, 1.37e102]),
        *(
            (labels, labels.split("|"))
            for labels in ("1D2|2D2|5", "2D|3D", "2024Q1|2024Q2", "1-100|101-200", "$5|$6", "*|**")
        ),
        ("|try 2|5%|", ["", "try 2", "5%", ""]),
        ("|", ["", ""]),
    ],
)
def test_a_column_as_it_is_shown(cells, values, separator):
    rows = [["a", "b"], *([cell, 1] for cell in cells.split("|"))]
    Path("d.csv").write_text(text_of(rows, separator))
    assert repr([own["a"] for own in designs.from_table(Path("d.csv"), Reading())]) == repr(values)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a;b\n1,200;0.5\n1,300.5;1", [[1200, 0.5], [1300.5, 1]]),
        ("a;b\n1,200;1.5\n3;2.5", [[1.2, "1.5"], [3, "2.5"]]),
        ("a,b\nm,s\nkg,h", [["m", "s"], ["kg", "h"]]),
        ("a,b,c\nmin,m,-\n1,2,x", [[1, 2, "x"]]),
        ("a,b\n(km/h),per hour\n1,2", [[1, 2]]),
        ("~~~\nA title\n~~~\na,b\n1,2", [[1, 2]]),
        ('a,b\n1,"x\n```\ny\nz\n```\n"', [[1, "x\n```\ny\nz\n```"]]),
        ("|a|b|\n|-|-|\n|**1**|x\\|y|\n|2||", [[1, "x|y"], [2, ""]]),
    ],
)
def test_designs_at_the_edge_of_a_rule(text, rows):
    Path("d.csv").write_text(text)
    assert [list(own.values()) for own in designs.from_table(Path("d.csv"), Reading())] == rows


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1,200 1,300 7 8 1,400.5", [1200, 1300, 7, 8, 1400.5]),
        ("1.200,5 7 1.300 1.400 8", [1200.5, 7, 1300, 1400, 8]),
        ("0.5 7 1,200 8", [0.5, 7, 1200, 8]),
        ("7 8 1,200 9 1,300", [7, 8, None, 9, None]),
        ("1.200 7 1.200,5", [1.2, 7, None]),  # the first block has been used by then
        ("1.200 7 1,300", [1.2, 7, None]),
        ("$1,200.5 $7 1D2", [1200.5, 7, 100]),
    ],
)
def test_a_column_has_one_mark_in_all_its_blocks(cells, values):
    Path("t.csv").write_text(text_of([["a", "b"], *([1, cell] for cell in cells.split())], "\t"))
    blocks = read_blocks(Path("t.csv"), "model.trace", Reading(), 2)
    assert [own for block in blocks for own in block.numbers("b", needed=True)] == values


def test_a_table_of_behaviorspace_is_one_run():
    text = NETLOGO + '"[run number]","n","[step]","queue delay"\n"1","5","100","-1.5"\n'
    assert outcome("output", text.encode())[0][1] == {"queue_delay": -1.5}
    with pytest.raises(hpcsel.StudyError, match="several runs, and a trace is one"):
        outcome("trace", (text + '"2","5","100","1"').encode())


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


def test_a_study_file_in_a_fence(caplog):
    Path("study.toml").write_text(f"Try this:\n\n```toml\n{STUDY}```\n")
    assert hpcsel.run("study.toml", out="out").selected == [0] and "fence" in caplog.text
    Path("study.toml").write_text(f"```toml\n{STUDY}```\nseed = 2\n")
    with pytest.raises(hpcsel.StudyError, match="line 6: there is more outside"):
        hpcsel.run("study.toml")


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
