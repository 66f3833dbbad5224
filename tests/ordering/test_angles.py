import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from direct3g.ordering.angles import attribute_count, edge_attributes
from tests.support import unit


def compton_track(count, rng):
    """Hits of a 1157 keV photon from the scanner's centre, by Compton's formula."""
    heading, kev = unit([1, 0.2, 0.3]), 1157.0
    position, energy = [350 * heading], []
    for _ in range(count - 1):
        angle = rng.uniform(0.4, 1.5)
        scattered = kev / (1 + kev / 511 * (1 - np.cos(angle)))
        aside = unit(np.cross(heading, rng.normal(size=3)))
        heading = np.cos(angle) * heading + np.sin(angle) * aside
        position.append(position[-1] + rng.uniform(5, 40) * heading)
        energy, kev = [*energy, kev - scattered], scattered
    return np.float32([position]), np.float32([[*energy, kev]])


@given(count=st.sampled_from([3, 4, 5]), seed=st.integers(0, 1000))
def test_every_true_step_fits_compton_s_formula(count, seed):
    attributes = edge_attributes(*compton_track(count, np.random.default_rng(seed)), 1157.0)[0]
    # A hit's edge to the next one has the hit's own index, as it has no edge to itself.
    steps = attributes[np.arange(count - 1), np.arange(count - 1)]
    assert steps[0, 5] == pytest.approx(0, abs=1e-3), "the first cone holds the centre"
    misfits = np.exp(2 * steps[:, 7:]) / 8 - 0.003
    for place in range(count - 2):
        assert misfits[place + 1, 2 * place] == pytest.approx(0, abs=1e-3)
        assert misfits[place, 2 * place + 1] == pytest.approx(0, abs=1e-3)
    assert (np.exp(2 * attributes[..., 7:]) / 8).max() > 0.1, "wrong steps do not fit"


@given(count=st.sampled_from([3, 4, 5]), seed=st.integers(0, 1000))
def test_attributes_tell_nothing_of_the_order_of_the_rows(count, seed):
    rng = np.random.default_rng(seed)
    (position, energy), shuffle = compton_track(count, rng), rng.permutation(count)

    def by_ends(rows):
        square = np.zeros((count, count, attribute_count(count)))
        edges = edge_attributes(position[:, rows], energy[:, rows], 1157.0)
        square[~np.eye(count, dtype=bool)] = edges.reshape(count * (count - 1), -1)
        return square

    expected = by_ends(np.arange(count))[shuffle][:, shuffle]
    assert by_ends(shuffle) == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("energy", [(1157, 0, 0), (0.01, 5, 1400), (400, 400, 400)])
def test_hits_in_one_place_have_finite_attributes(energy):
    assert np.isfinite(edge_attributes(np.zeros((1, 3, 3)), np.float32([energy]), 1157.0)).all()
