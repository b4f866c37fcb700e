"""The tests of feasibility. The budget rules of selection fit this goal too."""
