"""Allocation, saving and the checks on loading all follow from a field's declaration."""

import copy
import pickle

import numpy as np
import pytest
from numba import njit

import fastsemucb as fs
from fastsemucb._storage.state import flatten, knowledge_of, restore
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.fields import ARM, N, S, array, part, scalar, scratch, setting
from fastsemucb_kernels.runtime.jit import inline
from fastsemucb_kernels.runtime.state import State
from variants import VARIANTS, build


class Inner(State):
    pointer: int = scalar(within=ARM, known=True)

    @inline
    def move(self):
        self.pointer += 1


class Outer(State):
    wide: bool = setting()
    picks: Ints = array(S, within=ARM)
    weights: Floats = array(N + wide, start=0.5, known="w", optional=True)
    spare: Ints = scratch(N)
    inner: Inner = part(known="inner_")


def test_fields_are_allocated_named_and_changed_in_place():
    state = Outer(3, 2, wide=True)
    njit(lambda x: x.inner.move())(state)
    found = {name: x.tolist() for name, x in flatten(state).items()}
    assert found == {"picks": [0, 0], "weights": [0.5] * 4, "inner.pointer": 1}
    assert list(knowledge_of(state)) == ["w", "inner_pointer"]
    for twin in (copy.deepcopy(state), pickle.loads(pickle.dumps(state))):
        njit(lambda x: x.inner.move())(twin)
        assert (state.inner.pointer, twin.inner.pointer) == (1, 2)
    with pytest.raises(AttributeError, match="no scalar"):
        state.picks = np.zeros(5, int)


def test_older_knowledge_may_lack_only_what_is_optional():
    restore(state := Outer(3, 2), {"inner_pointer": np.array(2)}, known=True)
    assert state.inner.pointer == 2 and state.weights[0] == 0.5
    with pytest.raises(fs.InputError, match="inner_pointer is missing"):
        restore(state, {}, known=True)


def test_a_stored_whole_number_needs_a_range():
    with pytest.raises(TypeError, match=r"Loose\.anything is stored"):

        class Loose(State):
            anything: Ints = array(N)


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_no_stored_whole_number_goes_unchecked(name, options):
    state = build(name, **options).state
    fields = {place: x.copy() for place, x in flatten(state).items()}
    for place in (place for place, x in fields.items() if x.dtype.kind == "i" and x.size):
        with pytest.raises(fs.InputError, match=f"{place} is out of range"):
            restore(state, fields | {place: np.full_like(fields[place], -2)})


def test_a_state_that_arrives_in_read_only_buffers_gets_arrays_of_its_own():
    """Dask, Ray and joblib hand over such buffers, and a write to a mapped one is a crash."""
    buffers = []
    content = pickle.dumps(Outer(3, 2), 5, buffer_callback=buffers.append)
    state = pickle.loads(content, buffers=(frozen := [bytes(x) for x in buffers]))
    njit(lambda x: x.weights.fill(7.0))(state)
    assert state.weights.tolist() == [7.0] * 3 and frozen == [bytes(x) for x in buffers]
