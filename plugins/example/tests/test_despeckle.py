import numpy as np
from ader_despeckle import Despeckle

import ader_stream as ader


def test_it_keeps_the_contract():
    ader.check_stage(Despeckle())


def test_it_is_found_by_name_and_lowers_the_error(tmp_path):
    made = ader.simulate(tmp_path, sensor="ih-lwhsi1", frames=64)
    errors = {}
    for refiner in ("none", "despeckle"):
        store = ader.Store(ader.run(made.scan, tmp_path / refiner, refiner=refiner, **made.settings).store)
        errors[refiner] = np.nanmedian(np.abs(store["distance"] - np.load(made.truth)["distance"]))
    assert errors["despeckle"] < 0.9 * errors["none"]
    assert store["neighbours"].max() == 21
    assert store.attributes["stages"][-1]["distribution"] == "ader-stream-despeckle"
