"""Every checkpoint that an engine makes fits, and none does with a field of another shape or an index out of range."""

import numpy as np
import pytest

import traitleap as tl
from ibm.ensembles import resolved
from ibm.files.packing import pack, unpack
from ibm.replicate import checkpoints, engine_driver, runners
from ibm.replicate.checkpoint_checks import find_fault
from tests.ibm.ensembles.test_resuming import eventful
from tests.support import model

INDICES = {
    "exact": "slot slots used links held last_slot leavers leaver_count to_bound to_bound_count bin_levels rows_needed"
    " foreseen pick is_direct review_effort",
    "leap": "types early_types rated offsets strides plain_reactions faithful_reactions",
}
SHARED_INDICES = "stores interventions watched sampled logged log_batch values"


def checkpoints_of(source, method, work, most, **settings):
    """The model, and what its engine saves at each of its first pauses or at its end."""
    ready = resolved(tl.load(source).revised({}, {"method": method, "seed": 1, "samples": 7} | settings))
    runner, made, outcome = runners.EngineRunner(ready), [None], None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine_driver, "WORK", work)
        patch.setattr(runners, "DEAR_EVENTS", 0)
        patch.setattr(runners, "DEAR_LEAPS", 0)
        while outcome is None and len(made) <= most:
            outcome = runner.run(np.random.SeedSequence(1), lambda: False, made[-1])
            made.append(runner.checkpoint())
    return ready, made[1:]


@pytest.fixture(scope="module", params=INDICES)
def saved(request):
    ready, made = checkpoints_of(eventful(), request.param, 50_000, 40, until=300)
    return ready, made, unpack(made[-2])


def test_sound_checkpoints_fit(saved):
    ready, made, _ = saved
    assert len(made) > 5 and not any(find_fault(ready, checkpoint) for checkpoint in made)


@pytest.mark.parametrize("method", INDICES)
@pytest.mark.parametrize("name", ["branching", "timidity-five-state", "landscape-cyclic", "without traits"])
def test_those_of_other_models_fit(name, method):
    source = model({"a": 1}, ("a ->", 1)) if name == "without traits" else name
    ready, made = checkpoints_of(source, method, 20_000, 6, until=50, size=500)
    assert not any(find_fault(ready, checkpoint) for checkpoint in made)


@pytest.mark.parametrize(("name", "is_direct"), [("arms-race", True), ("blowflies", False)])
def test_those_of_a_few_individuals_fit_with_the_direct_way_and_without(name, is_direct):
    ready, made = checkpoints_of(name, "exact", 300, 6, until=50, size=20)
    assert len(made) > 2 and not any(find_fault(ready, checkpoint) for checkpoint in made)
    assert unpack(made[0]).get("is_direct", False) == is_direct


def test_one_fits_after_the_engine_has_made_room():
    varied = eventful().with_changes({"a.x.mutation_probability": 0.05})
    ready, made = checkpoints_of(varied, "leap", 50_000, 30, until=300)
    assert len({unpack(checkpoint)["weights"].shape for checkpoint in made}) > 1
    assert not any(find_fault(ready, checkpoint) for checkpoint in made)


@pytest.mark.long
def test_every_field_must_be_there_with_its_type_and_shape(saved):
    ready, _, arrays = saved
    for name in checkpoints.fields(runners.EngineRunner(ready)._engine):
        value = arrays[name]
        wider = [np.pad(value, [(0, int(k == axis)) for k in range(value.ndim)]) for axis in range(value.ndim)]
        if name == "mutations" and not len(value):  # which is made anew
            wider.pop()
        for other in (value[None], value.astype(np.complex64), *wider):
            assert find_fault(ready, pack(arrays | {name: other})), name
        assert name in find_fault(ready, pack({key: x for key, x in arrays.items() if key != name}))


@pytest.mark.parametrize("wrong", [-(10**6), 10**12])
def test_an_index_must_be_in_range(saved, wrong):
    ready, _, arrays = saved
    for name in f"{SHARED_INDICES} {INDICES[ready.settings.method]}".split():
        if name != "values" or wrong < 0:
            assert find_fault(ready, pack(arrays | {name: np.full_like(arrays[name], wrong)})), name


def test_slots_and_lineages_must_fit_together():
    ready, made = checkpoints_of(eventful(), "exact", 50_000, 10, until=300)
    arrays = unpack(made[-1])
    for name in ("links", "last_slot", "held"):
        assert find_fault(ready, pack(arrays | {name: np.zeros_like(arrays[name])})), name
    assert "lineages" in find_fault(ready, pack(arrays | {"living_0": [10**6]}))


def test_another_engine_s_checkpoint_is_no_fault_and_a_cut_one_is(saved):
    ready, made, _ = saved
    assert find_fault(ready, pack({"layout": "another"})) is None
    assert "cannot be unpacked" in find_fault(ready, made[0][:-3])
