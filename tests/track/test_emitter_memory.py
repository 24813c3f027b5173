import numpy as np
import pytest

from rtbf.track.emitters import EmitterMemory, Response, distance
from tests.beam.scenes import circle, gaussian, wave

RING = circle(5, 0.35)
ERRORS = np.eye(5) + 0.3 * gaussian(np.random.default_rng(0), 5, 5)


def heard(rng, az_deg, error=1e-4):
    vector = ERRORS @ wave(RING, az_deg)
    vector = vector / np.linalg.norm(vector) + np.sqrt(error / 5) * gaussian(rng, 5)
    return Response(vector / np.linalg.norm(vector) * np.exp(6j * rng.random()), error)


def test_the_distance_is_the_squared_sine_whatever_the_phase():
    turned = Response(1j * np.array([np.cos(0.3), np.sin(0.3)]), 0.0)
    assert distance(Response(np.array([1, 0j]), 0.0), turned) == pytest.approx(np.sin(0.3) ** 2)


@pytest.mark.parametrize("error", [1e-5, 1e-3])
def test_talkers_ten_degrees_apart_keep_their_ids_through_silences(error):
    rng, memory = np.random.default_rng(1), EmitterMemory()
    turns = [0, 1, 2, *rng.integers(0, 3, 300)]
    ids = [
        memory.identify([heard(rng, (20, 30, -100)[turn], error)], 5.0 * index)[0].id
        for index, turn in enumerate(turns)
    ]
    assert ids == [turn + 1 for turn in turns]


def test_a_mover_is_found_again_where_its_speed_could_have_taken_it():
    rng, memory = np.random.default_rng(2), EmitterMemory()
    times_s = [t_s for t_s in np.arange(0, 44, 0.1) if t_s % 13 < 3]
    ids = {
        tuple(each.id for each in memory.identify([heard(rng, 2 * t_s), heard(rng, -130)], t_s))
        for t_s in times_s
    }
    assert ids == {(1, 2)}
    assert [each.companions for each in memory.emitters if each.id == 1] == [{2}]


def test_a_response_that_is_unsure_along_a_jammers_is_still_known():
    rng, memory = np.random.default_rng(3), EmitterMemory()
    alone, jammer = heard(rng, 0), heard(rng, 40).vector
    rest = alone.vector - jammer * np.vdot(jammer, alone.vector)
    rest /= np.linalg.norm(rest)
    memory.identify([alone], 0.0)
    assert memory.identify([Response(rest, 1e-4, 0.7 * jammer[None])], 1.0)[0].response is alone
    assert memory.identify([Response(rest, 1e-4)], 2.0)[0].id == 2


def test_the_silent_are_forgotten_and_strays_push_out_no_regular():
    rng, memory = np.random.default_rng(4), EmitterMemory(forget_s=100)
    for t_s in range(20):
        memory.identify([heard(rng, 0)], t_s)
    for t_s in np.linspace(20, 40, 200):
        stray = gaussian(rng, 5)
        memory.identify([Response(stray / np.linalg.norm(stray), 1e-4)], t_s)
    assert len(memory.emitters) == 64
    assert memory.identify([heard(rng, 0)], 41)[0].id == 1
    assert memory.identify([heard(rng, 0)], 142)[0].id > 200
