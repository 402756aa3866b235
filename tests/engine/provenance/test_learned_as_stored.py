import numpy as np
import pytest

import ader_stream as ader


class Remembering(ader.Calibration):
    def __init__(self, learned):
        super().__init__()
        self.learned, self.adopted = learned, []

    def learn(self, scan, warmup):
        return self.learned

    def adopt(self, scan, learned):
        self.adopted.append(learned)
        return scan

    def process(self, block):
        return {}


def test_a_calibration_adopts_what_a_resumed_run_would_read_from_the_store(plain, tmp_path):
    gains = np.float32([[0.1, 1e-30], [3, -7]])
    stage = Remembering({"gains": gains, "dead": np.array([1, 2]), "nested": {"pair": (gains[0], 2)}, 5: None})
    store = plain.run(plain.cube[:12], tmp_path / "out", calibration=stage, ranger="decoupled")
    expected = {"gains": gains.tolist(), "dead": [1, 2], "nested": {"pair": [gains[0].tolist(), 2]}, "5": None}
    assert repr(stage.adopted[-1]) == repr(expected)
    assert store.calibration["stages"] == [expected]


def test_a_learned_array_that_json_cannot_hold_is_blamed_on_its_stage(plain, tmp_path):
    stage = Remembering({"gains": np.array([1, np.nan])})
    with pytest.raises(ader.StageError, match="JSON"):
        plain.run(plain.cube[:12], tmp_path / "out", calibration=stage, ranger="decoupled")
