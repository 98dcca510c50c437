"""An adapter's answers to the vectors, as a port would write them to a file."""

import json

import numpy as np

from fbfgs_conformance import vectors
from fbfgs_conformance.subjects.subject import NotOffered, Subject
from fbfgs_ref import _backends as backends


def answers_of(adapter, dtype, chosen):
    subject, answers = Subject(adapter, backends.load("numpy"), dtype), {}
    for vector in filter(lambda vector: vectors.is_for(vector, dtype), chosen):
        try:
            answers[vector["id"]] = answer = vectors.answer(subject, vector)
        except NotOffered:
            continue
        except AssertionError:  # what it returned cannot be read, such as an empty S
            answers[vector["id"]] = answer = {}
        if "iterates" not in vector["expected"]:
            answer.pop("iterates", None)
    content = {"format_version": 1, "set": vectors.LATEST_SET, "dtype": dtype, "answers": answers}
    return json.loads(json.dumps(content, default=np.ndarray.tolist), parse_constant=lambda _: None)
