"""Selection and feasibility by betting. docs/betting.md has the proofs.

A claim's wealth starts at α or less, and proves the claim when it reaches 1. All that is chosen
here from past runs (leaders, stakes, shares of the runs) bears on the cost, and not on the proofs.
"""
