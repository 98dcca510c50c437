"""The language-neutral vectors, answered through the adapter."""

import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.claims import claim
from fbfgs_conformance.subjects.offers import NotOffered
from fbfgs_conformance.vectors.grading import UNUSED, grade, is_unused


def _case(vector):
    mark = claim(f"vectors-{vector['stage']}", " ".join(vector["requirements"]))
    dtypes = pytest.mark.when(test=lambda subject: vectors.is_for(vector, subject.dtype))
    return pytest.param(vector, id=vector["id"], marks=[mark, dtypes])


@pytest.mark.parametrize("vector", [_case(vector) for vector in vectors.load()])
def test_vector(subject, vector):
    try:
        grade(vector, vectors.answer(subject, vector), subject.dtype)
    except Exception as error:
        if is_unused(vector) and not (isinstance(error, NotOffered) and error.optional):
            subject.replies.refused.clear()
            raise NotOffered(UNUSED, optional=True) from error
        raise
