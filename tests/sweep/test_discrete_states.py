"""How a report shows a solution with discrete states."""

import numpy as np
import pytest

from dfadi_sweep.report.views import views
from dfadi_sweep.store.packs import Entry


@pytest.mark.parametrize("labels", [["wild", "calm"], [0, 1]])
def test_a_density_is_shown_as_its_sum_and_in_each_state(labels):
    values = np.arange(6.0).reshape(2, 3)
    coordinates = {"regime": np.array(labels), "x": np.linspace(0, 1, 3)}
    entry = Entry(None, "", [], {"density": (("regime", "x"), values)}, coordinates)
    shown = {view.state: view.values[0].tolist() for view in views(entry, 5)}
    first, second = (f"regime={label}" for label in labels)
    assert shown == {"any regime": [3, 5, 7], first: [0, 1, 2], second: [3, 4, 5]}
