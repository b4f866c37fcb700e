"""What the tests of properties share: seeded examples, and users' names and numbers."""

from hypothesis import settings
from hypothesis import strategies as st

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NAMES = st.from_regex(r"[a-z가-힣é][a-z_]{0,5}( [a-z]{1,4})?", fullmatch=True)
NUMBERS = st.floats(-1e100, 1e100)
