"""The language-neutral vectors, answered through the adapter."""

import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.claims import claim


def _case(vector):
    mark = claim(f"vectors-{vector['stage']}", " ".join(vector["requirements"]))
    return pytest.param(vector, id=vector["id"], marks=mark)


@pytest.mark.parametrize("vector", [_case(vector) for vector in vectors.load()])
def test_vector(subject, vector):
    vectors.grade(vector, vectors.answer(subject, vector), subject.dtype)
