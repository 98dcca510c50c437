"""Benchmarks of Fast-BFGS. docs/benchmarks.md has the commands and the figures.

A "peer" is another library's L-BFGS that we compare with. A solver's "own time" leaves out the time
spent in the objective.
"""
