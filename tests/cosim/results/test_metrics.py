import numpy as np
import pandas as pd
import pytest
from networks import chain

import cosim
from cosim.results.metrics import metrics


def test_the_metrics_of_a_known_decay():
    time = np.linspace(0, 3, 30001)
    columns = {
        "time": time,
        "der1.vod": 380 + 2 * np.exp(-10 * np.maximum(time - 1, 0)),
        "der2.vod": 380.0,
        "der1.vset": np.where((time >= 1) & (time < 1.5), 456.0, 380.0),
        "der2.vset": 380.0,
        "der1.P": 5000.0,
        "der2.P": 4000.0,
        "der1.Q": -100.0,
        "der2.Q": 200.0,
        "der1.frequency": 49.9,
        "der2.frequency": 49.7,
    }
    figures = metrics(cosim.Case(chain(2)), pd.DataFrame(columns))
    assert figures.pop("unserved_energy") is None
    assert figures == pytest.approx(
        {
            "settling_time": np.log(200) / 10,
            "peak_error": 2,
            "final_error": 2 * np.exp(-20),
            "rms_error": np.sqrt(4 / 20 / 2 / 2),
            "integral_error": 2 / 10 / 2,
            "control_effort": 76 * np.sqrt(0.5 / 2 / 2),
            "time_at_limits": 0.5,
            "p_sharing": 0.1,
            "q_sharing": 0.03,
            "frequency": 49.8,
            "frequency_deviation": 0.3,
            "frequency_error": 0.3,
            "p_sharing_error": 0.1,
            "q_sharing_error": 0.03,
        },
        rel=1e-3,
    )
