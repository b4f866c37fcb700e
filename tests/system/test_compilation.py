"""Processes that start together must all run, whatever state the cache is in."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hpcsel.system.compilation import call
from hpcsel_kernels.jit import kernel

# A small kernel goes through the same cache as the large ones, and compiles in a second.
SCRIPT = """
from hpcsel.system.compilation import call
from hpcsel_kernels import certified
print(call(certified.least_width, 100, 100, 0.01, 1.0))
"""


def start_together(folder, count):
    environment = os.environ | {"HPCSEL_CACHE_DIR": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes)
        for _ in range(count)
    ]
    outputs, messages = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0] * count, messages
    assert [float(output) for output in outputs] == [pytest.approx(13.41896, abs=1e-5)] * count
    return sum("Compiling" in message for message in messages)


@pytest.mark.slow
def test_an_empty_cache_is_filled_and_then_used(tmp_path):
    assert start_together(tmp_path, 8) >= 1
    assert start_together(tmp_path, 1) == 0
    assert len(list(tmp_path.iterdir())) == 1


def test_a_corrupt_cache_is_mended(tmp_path):
    start_together(tmp_path, 1)
    (file,) = tmp_path.iterdir()
    data = bytearray(file.read_bytes())
    data[len(data) // 3] ^= 0xFF
    file.write_bytes(data)
    assert start_together(tmp_path, 2) >= 1
    assert start_together(tmp_path, 1) == 0


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_done_without():
    # Permissions do not stop root, but nobody can make a folder inside a file.
    Path("file").touch()
    assert start_together(Path("file/cache").absolute(), 2) == 2


@kernel
def first(record):
    return record.a


@kernel
def first_of_short(records):
    return first(records[0])


@kernel
def first_of_long(records):
    return first(records[0])


def test_records_that_begin_alike_share_a_kernel_without_a_warning(tmp_path, monkeypatch, recwarn):
    monkeypatch.setenv("HPCSEL_CACHE_DIR", str(tmp_path))
    assert call(first_of_short, np.array([(1,)], [("a", "i8")])) == 1
    assert call(first_of_long, np.array([(2, 3)], [("a", "i8"), ("b", "i8")])) == 2
    assert not recwarn.list
