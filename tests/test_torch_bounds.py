"""`FastBFGS` with bounds, and with groups of parameters."""

import io
import pickle
import warnings

import numpy as np
import pytest
import torch
from scipy import optimize

from fbfgs_ref.interop.torch import FastBFGS

RNG = np.random.default_rng(0)
A, Y = RNG.normal(size=(20, 5)) + 1, RNG.normal(size=20)


def fitting(make, dtypes=(torch.float64,) * 2):
    params = [
        torch.full((k,), 3.0, dtype=one, requires_grad=True)
        for k, one in zip((3, 2), dtypes, strict=True)
    ]
    return make(*params)


def stepped(optimizer, seen=None):
    params = [param for group in optimizer.param_groups for param in group["params"]]

    def closure():
        optimizer.zero_grad()
        x = torch.cat(params).double()
        ([] if seen is None else seen).append(x.detach().numpy())
        (loss := ((torch.tensor(A) @ x - torch.tensor(Y)) ** 2).sum()).backward()
        return loss

    optimizer.step(closure)
    return torch.cat(params).detach().double().numpy()


LOWER, UPPER = np.array([0, 0, 0, -np.inf, -np.inf]), np.array([np.inf] * 3 + [-0.1, -0.3])
WAYS = [
    lambda w, b: FastBFGS([w, b], bounds=([0, None], [None, UPPER[3:]])),
    lambda w, b: FastBFGS(
        [{"params": [w]}, {"params": [b], "bounds": (None, torch.tensor(UPPER[3:]))}],
        bounds=(0, None),
    ),
    lambda w, b: FastBFGS(
        [
            {"params": w, "bounds": (np.float64(0), None)},
            {"params": b, "bounds": (None, [-0.1, -0.3])},
        ],
        version="auto",
    ),
]


@pytest.mark.parametrize("make", WAYS)
@pytest.mark.parametrize(
    "dtypes", [(torch.float64,) * 2, (torch.float32,) * 2, (torch.float64, torch.float32)], ids=str
)
def test_the_closure_stays_inside_and_the_minimum_is_found(make, dtypes):
    optimizer, seen = fitting(make, dtypes), []
    for _ in range(3):
        x = stepped(optimizer, seen)
    np.testing.assert_allclose(x, optimize.lsq_linear(A, Y, (LOWER, UPPER)).x, atol=1e-4)
    assert np.all((np.array(seen) >= LOWER) & (np.array(seen) <= UPPER))


def test_a_minimum_on_the_bounds_is_quiet_and_cheap():
    optimizer, seen = fitting(lambda *params: FastBFGS(params, bounds=(4, None))), []
    with warnings.catch_warnings(action="error"):
        assert (stepped(optimizer, seen).tolist(), len(seen)) == ([4] * 5, 1)


@pytest.mark.parametrize("make", WAYS)
def test_the_bounds_are_saved(make):
    optimizer = fitting(make)
    for group in optimizer.param_groups:
        group["max_iter"] = 2
    x = stepped(optimizer)
    torch.save(optimizer.state_dict(), file := io.BytesIO())
    parts = [torch.tensor(part, requires_grad=True) for part in (x[:3], x[3:])]
    fresh = FastBFGS(
        [{"params": one} for one in parts] if len(optimizer.param_groups) > 1 else parts
    )
    fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    ends = [stepped(one) for one in (fresh, pickle.loads(pickle.dumps(optimizer)), optimizer)]
    np.testing.assert_array_equal(ends, [ends[-1]] * 3)


def test_a_state_dict_without_bounds_leaves_them_and_has_no_key_for_them():
    plain = fitting(lambda *params: FastBFGS(params, version="L")).state_dict()
    assert "bounds" not in plain["param_groups"][0]
    (optimizer := fitting(lambda *params: FastBFGS(params, bounds=(4, None)))).load_state_dict(
        plain
    )
    assert stepped(optimizer).min() == 4


def test_a_group_may_be_added_or_frozen():
    w, b = fitting(lambda *params: params)
    optimizer = FastBFGS([w], version="L")
    with pytest.raises(ValueError, match="lower must not exceed upper"):
        optimizer.add_param_group({"params": [b], "bounds": (1, 0)})
    optimizer.add_param_group({"params": [b], "bounds": (5, 5)})
    w.requires_grad_(False)
    assert stepped(optimizer).tolist() == [3, 3, 3, 5, 5]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda w, b: FastBFGS([w, b], bounds=(0, 1), version="B"), "B cannot take bounds"),
        (lambda w, b: FastBFGS([w, b], bounds=0), r"must be \(lower, upper\)"),
        (lambda w, b: FastBFGS([w, b], bounds=(torch.zeros(3), None)), "parameter 1 of group 0"),
        (
            lambda w, b: FastBFGS([{"params": w}, {"params": b, "max_iter": 1}]),
            "differ in max_iter",
        ),
    ],
)
def test_a_slip_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        fitting(make)
