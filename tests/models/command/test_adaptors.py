"""The C, Java and C# adaptors, spoken to as hpcsel speaks to a persistent simulator."""

import json
import math
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hpcsel.cli import examples
from support import started

pytestmark = pytest.mark.usefixtures("awkward_folders")

# Every probe uses decimal commas, prints, and echoes its design. The parameter "text" names both
# another parameter and an output, so it tests decoding and escaping alike.
C = r"""
#include "hpcsel.h"
static void simulate(hpcsel_run *run, long seed, void *context) {
    const char *text = hpcsel_text(run, "text");
    printf("%s %.1f\n", (const char *)context, 0.5);
    hpcsel_output(run, text, hpcsel_number(run, text));
    hpcsel_output(run, hpcsel_json(run, "nested"), hpcsel_flag(run, "flag"));
    hpcsel_output(run, "run", (double)seed);
}
int main(void) {
    char word[] = "chatter";
    setlocale(LC_NUMERIC, "comma");
    return hpcsel_serve(simulate, word);
}
"""
JAVA = """
public class Probe {
    public static void main(String[] arguments) {
        java.util.Locale.setDefault(java.util.Locale.GERMANY);
        Hpcsel.serve((run, seed) -> {
            String text = run.text("text");
            System.out.printf("chatter %.1f%n", 0.5);
            run.output(text, run.number(text));
            run.output(run.json("nested"), run.flag("flag") ? 1 : 0);
            run.output("run", seed);
        });
    }
}
"""
CSHARP = """
static class Probe {
    static void Main() {
        var german = new System.Globalization.CultureInfo("de-DE");
        System.Threading.Thread.CurrentThread.CurrentCulture = german;
        Hpcsel.Serve((run, seed) => {
            string text = run.Text("text");
            System.Console.WriteLine("chatter " + 0.5);
            run.Output(text, run.Number(text));
            run.Output(run.Json("nested"), run.Flag("flag") ? 1 : 0);
            run.Output("run", seed);
        });
    }
}
"""
STRICT = "-O2 -Wall -Wextra -pedantic -Werror -o probe"
PROBES = {
    "c99": ("c/hpcsel.h", "probe.c", C, f"cc -std=c99 {STRICT}", "./probe"),
    "c++11": ("c/hpcsel.h", "probe.cc", C, f"c++ -std=c++11 {STRICT}", "./probe"),
    "java": (
        "java/Hpcsel.java",
        "Probe.java",
        JAVA,
        "javac -Xlint:all -Werror --release 11 Hpcsel.java",
        "java -Xlog:disable -cp . Probe",
    ),
    "csharp": (
        "csharp/Hpcsel.cs",
        "Probe.cs",
        CSHARP,
        "mcs -warnaserror -r:System.Numerics -out:probe.exe Hpcsel.cs",
        "mono probe.exe",
    ),
}


def compile_comma_locale(folder):
    """Few machines have a locale with decimal commas installed, so make the least one."""
    (folder / "charmap").write_text("CHARMAP\n<U002C> \\x2c\nEND CHARMAP\n")
    (folder / "numeric").write_text(
        'LC_NUMERIC\ndecimal_point "<U002C>"\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    )
    # Its status tells of the categories that are left out.
    words = ["localedef", "-c", "-f", "./charmap", "-i", "./numeric", "./comma"]
    subprocess.run(words, cwd=folder, capture_output=True)


@pytest.fixture(scope="module", params=PROBES)
def probe(request, tmp_path_factory):
    """The command of a built probe, and the options to start it with."""
    adaptor, file, source, build, start = PROBES[request.param]
    for tool in build.split()[0], "localedef" if source is C else start.split()[0]:
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    folder = tmp_path_factory.mktemp("a probe")
    example, name = adaptor.split("/")
    shutil.copy(examples.study_file(example).with_name(name), folder)
    Path(folder, file).write_text(source)
    subprocess.run([*build.split(), file], cwd=folder, check=True)
    if source is C:
        compile_comma_locale(folder)
    env = os.environ | {"LOCPATH": str(folder), "LC_ALL": "C"}
    return start.split(), {"cwd": folder, "env": env, "encoding": "utf-8"}


def request_line(seed=1, **design):
    design = {"text": "x", "x": 1, "flag": True, "nested": None} | design
    return json.dumps({"design": design, "seed": seed}) + "\n"


def feed(probe, lines):
    words, options = probe
    return subprocess.run(words, input="".join(lines), capture_output=True, timeout=60, **options)


def answers(probe, lines):
    done = feed(probe, lines)
    assert done.returncode == 0, done.stderr[-2000:]
    return [json.loads(line) for line in done.stdout.split("\n")[:-1]]


def test_each_answer_is_flushed_and_prints_stay_out_of_it(probe):
    words, options = probe
    with started(*words, stdin=subprocess.PIPE, **options) as process:
        for seed, flag in (1, True), (2**31 - 1, False):
            print(request_line(seed, flag=flag), end="", file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline()) == {"x": 1, "null": flag, "run": seed}
        process.stdin.close()
        process.stdin = None
        assert (process.stdout.read(), process.wait()) == ("", 0)
        assert process.stderr.read() == "chatter 0,5\n" * 2


def test_doubles_come_back_exactly(probe):
    rng = np.random.default_rng(1)
    values = [0.0, -0.0, 0.1, 1e23, 5e-324, 2.2250738585072014e-308, 1.7976931348623157e308]
    values += [-7, 2**53, 10**30, math.inf, -math.inf, math.nan]
    values += [*np.frombuffer(rng.bytes(8 * 3000)).tolist(), *rng.normal(size=3000).tolist()]
    echoed = answers(probe, [request_line(x=value) for value in values])
    assert [float(answer["x"]).hex() for answer in echoed] == [float(x).hex() for x in values]


def test_awkward_names_and_texts(probe):
    texts = ["seed", "design", "", '"}, "seed": 9}', "{[,:]} ", "\\", '\\"', "\\u0041\\n"]
    texts += ["/\b\f\n\r\t\x01\x7f", "größe € 한글 😀\u2028", "%s %n $1 {0}", "long" * 100_000]
    lines = [
        json.dumps({"design": {text: 2.5, "text": text, "flag": False, "nested": 0}, "seed": 7})
        + "\n"
        for text in texts
    ]
    assert answers(probe, lines) == [{text: 2.5, "0": 0, "run": 7} for text in texts]


def test_nested_values_are_given_as_json_and_hide_no_parameter(probe):
    values = [[], {}, {"x": 9, "seed": [9, {"flag": "]}\\"}], "text": None}, [[1, 2], ['"', "é"]]]
    echoed = answers(probe, [request_line(nested=value) for value in values])
    assert echoed == [{"x": 1, json.dumps(value): 1, "run": 1} for value in values]


def test_a_request_that_is_typed_by_hand(probe):
    line = ' { "seed" :3 ,"design":{"text":"é\\/" , "é/":\t-1E+2 ,"flag":true,"nested": [ ] } }'
    assert answers(probe, [line + "\r\n", line]) == [{"é/": -100, "[ ]": 1, "run": 3}] * 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (request_line(text="speed"), 'the design has no parameter "speed"'),
        (request_line(x="1"), 'parameter "x" is "1", not a number'),
        (request_line(x=None), 'parameter "x" is null, not a number'),
        (request_line(text=5), 'parameter "text" is 5, not text'),
        (request_line(flag=1), 'parameter "flag" is 1, not true or false'),
        ('{"design": {"text": "cut sh\\\n', "with a design and a seed"),
        ('{"design": {}}\n', "with a design and a seed"),
    ],
    ids=["missing", "text", "null", "number", "flag", "cut short", "no seed"],
)
def test_a_fault_is_named_last_and_gets_no_answer(probe, line, message):
    done = feed(probe, [request_line(), line, request_line()])
    assert (done.returncode, done.stdout.count("\n")) == (1, 1)
    assert done.stderr.splitlines()[-1].endswith(message)
