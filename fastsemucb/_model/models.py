"""The options of a graph model, checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.learning.learner import DAG, UPPER, Model
from fastsemucb_kernels.runtime.arrays import Flags

from .. import _checks, _labels
from .._names import PENALTIES, STRUCTURES
from ..errors import InputError
from . import graphs
from .edges import Edges

#: λ, where it is left unset.
USUAL_LAM = 1e-4


def check_mask(allowed: Any, n: int, names: Sequence[Any] | None = None) -> Flags:
    values = _checks.finite("allowed", _labels.square("allowed", allowed, names)[0], 2)
    if values.shape != (n, n):
        raise InputError(
            f"allowed must be {n} by {n}, with effects as rows, but its shape is {values.shape}."
        )
    mask: Flags = (values != 0) & ~np.eye(n, dtype=bool)
    return mask


def check_model(
    n: int,
    lam: Any = 0.0,
    penalty: Any = "l1",
    structure: Any = "upper",
    order: Any = None,
    max_iter: Any = None,
    baseline: Any = False,
    gains: Any = False,
    signed: Any = False,
    projected: Any = False,
    allowed: Any = None,
    names: Sequence[Any] | None = None,
) -> Model:
    """`fit_graph` documents the arguments. One that is None is as in the paper."""
    structure = "upper" if structure is None else structure
    terms = {"baseline": baseline, "gains": gains, "signed": signed, "projected": projected}
    code = STRUCTURES.index(_checks.one_of("structure", structure, STRUCTURES))
    if order is not None:
        if code != UPPER:
            raise InputError(f"order applies to structure 'upper' only, not to {structure!r}.")
        if (order := _labels.Arms(n, names).numbers("order", order)).size != n:
            raise InputError(
                f"order must list all {n} arms, causes first, but it lists {order.size}."
            )
    mask = np.zeros((0, 0), bool) if allowed is None else check_mask(allowed, n, names)
    # A mask without cycles settles the order, and a learned one could only contradict it.
    if mask.size and code == DAG and (order := graphs.order_of(Edges.of_matrix(mask))) is not None:
        code = UPPER
    dtv = _checks.one_of("penalty", penalty, PENALTIES) == "dtv"
    model = Model(
        order=np.arange(n, dtype=np.int64)[::-1].copy() if order is None else order,
        structure=code,
        lam=USUAL_LAM if lam is None else _checks.number("lam", lam),
        automatic=lam is None and not dtv,
        dtv=dtv,
        **{name: x is not None and _checks.flag(name, x) for name, x in terms.items()},
        allowed=mask,
        max_iter=100 + 20 * n if max_iter is None else _checks.whole("max_iter", max_iter, 0),
    )
    return model._replace(sparse=model.can_be_sparse and n > DENSE_UP_TO)


def as_options(model: Model, **given: Any) -> dict[str, Any]:
    """The arguments that gave this model, in types that JSON holds."""
    plain = {name: None if x is None else getattr(model, name, x) for name, x in given.items()}
    plain["structure"] = given["structure"]
    plain["order"] = None if given["order"] is None else model.order.tolist()
    plain["allowed"] = model.allowed.astype(int).tolist() if model.allowed.size else None
    return plain
