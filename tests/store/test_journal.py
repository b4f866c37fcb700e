"""What must hold of the journal, after any damage."""

import contextlib
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from hpcsel.store.journal import Journal
from properties import seeded

VALUES = st.recursive(
    st.floats(allow_nan=False) | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@seeded
@given(st.lists(VALUES, min_size=1, max_size=8), st.data())
def test_a_damaged_journal_loses_only_the_records_that_were_hit(values, data):
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Journal(Path(folder))) as journal:
            journal.append(("key", i, i + 1, value) for i, value in enumerate(values))
        (path,) = Path(folder).iterdir()
        whole = bytearray(path.read_bytes())
        hit, cut = (data.draw(st.integers(0, len(whole) - end)) for end in (1, 0))
        line, joins = whole[:hit].count(b"\n"), whole[hit] == 10
        kept = set(range(whole[:cut].count(b"\n"))) - {line, line + joins}
        whole[hit] ^= data.draw(st.integers(1, 255))
        path.write_bytes(whole[:cut])
        pieces = Journal(Path(folder)).pieces("key", len(values))
        found = {start: read() for start, _, read in pieces if read}
    assert found == {i: values[i] for i in kept}
    assert [own.start for own in pieces[1:]] == [own.stop for own in pieces[:-1]]
    assert (pieces[0].start, pieces[-1].stop) == (0, len(values))
