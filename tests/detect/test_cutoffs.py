import numpy as np
import pytest

from r4ts.detect.calibration import REVIEW, Calibration, Standard, p_values


@pytest.mark.parametrize("rate", [0.4, 0.002, 1e-6, 1e-9, 1e-15])
def test_a_score_is_flagged_just_when_its_p_value_is_the_rate_or_less(rate):
    calibration, rng = Calibration(50, rate), np.random.default_rng(0)
    for _ in range(30):
        sizes = np.abs(rng.standard_t(2, (REVIEW, 50)))
        sizes[0] = calibration.cutoffs[1] * np.geomspace(0.9, 1.1, 50)
        standards = [Standard(calibration.tail.curve, calibration.nudge)] * sizes.size
        assert (calibration.flag(sizes).ravel() == (p_values(sizes.ravel(), standards) <= rate)).all()
        calibration.revise()
    assert calibration.nudge != 0
