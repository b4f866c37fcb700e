"""Faster loops for the commonest compiled problem: the best of independent systems of one output.

Each takes (plan, state, sampler, workspace, until). At its end it leaves the state as the general
loop would, as far as a result can tell. It returns 0 at a case that it cannot vouch for, and the
general loop then starts afresh.
"""
