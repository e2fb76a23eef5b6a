import numpy as np
import pytest

from linkage.fitting.steps import LONGEST, Stepper

CURVATURE = np.array([[400.0, 30, 0], [30, 5, 0], [0, 0, 0.2]])
MODE = np.array([0.5, -1.0, 3.0])


@pytest.mark.parametrize("error", [0.05, 1, 8])
def test_the_mode_is_found_though_the_curvature_is_wrong(error):
    stepper, at = Stepper(), np.zeros(3)
    for number in range(25):
        step, _ = stepper.step(CURVATURE @ (MODE - at), None if number else error * CURVATURE)
        assert np.linalg.norm(step) < 1.06 * LONGEST
        at += step
    assert at == pytest.approx(MODE, abs=0.01)


def test_a_vague_direction_does_not_hold_back_a_sharp_one():
    step, gain = Stepper().step(np.array([400.0, 5.0]), np.diag([400.0, 0.1]))
    assert step[0] == pytest.approx(1, abs=0.02) and gain == pytest.approx(200 + 125)
