"""The rows of the report, in order. The vectors come first, stage by stage."""

import pytest

CLAIMS = {
    "vectors-rescale": "s and y are rescaled",
    "vectors-grow": "the growing update",
    "vectors-truncate": "the truncated update",
    "vectors-apply": "the product Hg",
    "vectors-escape": "alpha and v",
    "vectors-search": "the line search",
    "vectors-step": "single steps",
    "vectors-run": "whole runs",
    "growing-form": "§2: equals BFGS from H = 0",
    "theorem-1": "L is positive definite",
    "theorem-2": "steps stay in the subspace",
    "theorem-3": "the truncated form is exact",
    "projection": "§3.1: BFGS, projected",
    "lemma-1": "BFGS in the subspace",
    "theorem-4": "superlinear convergence",
    "theorem-5": "the secant equation",
    "alpha": "§5.1: the best length of v",
    "descent": "§5.2: version A leads down",
    "vanishing": "§5.3: v vanishes with g",
    "table-1": "storage and work are O(mn)",
    "version-c": "ours: descent and secant",
    "referee": "hostile runs, call by call",
    "large": "large runs, call by call",
    "iterates": "long runs, call by call",
    "batches": "members, call by call",
    "wolfe": "the strong Wolfe conditions",
    "counts": "true counts and statuses",
    "hard-inputs": "true answers on hard inputs",
    "bounds": "ours: version L in a box",
    "arrays": "arrays stay where they are",
    "equivalence": "agrees with NumPy float64",
    "budgets": "solves the 28 problems",
    "tables-stable": "Tables 2, 3: stable cells",
    "tables-other": "Tables 2, 3: the rest",
}


def claim(name: str, requirements: str) -> pytest.MarkDecorator:
    """Mark a check with its row, and with the identifiers in the specification that it tests."""
    assert name in CLAIMS, name
    return pytest.mark.claim(name, requirements.split())
