"""Record what the tests in this folder compare with. It is to be run on commit dc88e98.

    python tests/release/record.py

On any other commit, use only `--dump DIR`. That records nothing, and writes each case in full, so
that `diff -r` against a dump of dc88e98 shows what a failing test has found.
"""

import argparse
import contextlib
import gzip
import io
import json
import sys
import tarfile
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from release import cases, inputs, observe


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def save(name, summaries):
    lines = [f"{json.dumps(key)}: {json.dumps(own)}" for key, own in summaries.items()]
    (observe.RECORDED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def results(prefix):
    for name in observe.NAMES:
        if name.startswith(prefix):
            with scratch():
                yield name, observe.observe(name)


def folders(prefix, archive=None):
    for name, table in cases.FOLDERS.items():
        if f"folder/{name}".startswith(prefix):
            with scratch():
                inputs.write()
                observe.run_in_folder(table)
                if name == "compromise-waiting":
                    observe.printed("answer", "out", "b")
                    observe.run_in_folder(table)
                if archive:
                    pack(archive, name)
                yield f"folder/{name}", observe.observe_folder(name)
                if Path("out/results.csv").exists():
                    yield f"folder/{name}/csv", {"csv": observe.table_of("out/results.csv")}
                for path in Path("out").rglob("results.*"):
                    path.unlink()
                yield f"folder/{name}/replayed", observe.observe_folder(name)


def pack(archive, name):
    """A folder may move, so the place where it was written is left out."""
    for path in sorted(filter(Path.is_file, Path("out").rglob("*"))):
        data = path.read_bytes()
        if path.stem == "results":
            data = data.replace(bytes(Path.cwd()) + b"/", b"")
        assert not any(bytes(Path(own)) in data for own in (Path.cwd(), sys.prefix)), path
        member = tarfile.TarInfo(f"{name}/{path.as_posix()}")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))


def dump(folder, prefix):
    folder.mkdir(parents=True, exist_ok=True)
    for source in results, folders:
        for name, seen in source(prefix):
            stem = name.replace("/", "_").replace(":", "_")
            if "text" in seen:
                (folder / f"{stem}.txt").write_text(seen["text"] + "\n")
            (folder / f"{stem}.json").write_text(json.dumps(seen, indent=1) + "\n")


def record():
    save("probe", observe.probe())
    save("results", {name: observe.summary(seen) for name, seen in results("")})
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        save("folders", {name: observe.summary(seen) for name, seen in folders("", archive)})
    (observe.RECORDED / "folders.tar.gz").write_bytes(gzip.compress(packed.getvalue(), mtime=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dump", type=Path, metavar="DIR", help="write each case in full here")
    parser.add_argument("--only", default="", metavar="PREFIX", help="dump only such cases")
    options = parser.parse_args()
    if options.dump:
        dump(options.dump.absolute(), options.only)
    else:
        record()
