"""Checks by simulation that a system stays in its box, and that its scheme keeps its sums.

The schemes hold each state inside its own interval. If the solution really leaves, or if holding
one state back breaks a conserved sum, finer steps converge to the law of another process.
"""
