"""A fit to a log of the MuJoCo arm, whose dry friction the model lacks. No controller runs."""

import numpy as np
import pytest

pytest.importorskip("mujoco")
pytest.importorskip("sensor_msgs")

from stampc_core import parse_problem
from stampc_core.analysis.fitting.logs.log import Log, Series
from stampc_core.analysis.fitting.procedure import fit_problem
from support.hand_flown import fly, rough_file

PAYLOAD = 0.52  # kg, as in config/mujoco/arm.xml


@pytest.mark.parametrize("friction", [0.01, 0.3], ids=["slides", "sticks"])
def test_encoders_alone_give_the_payload_and_the_friction_and_name_the_missing_term(friction):
    (stamps, positions), (times, commands) = fly("arm", friction=friction)
    unread = Series(np.empty(0), np.empty(0))
    readings = (*(Series(stamps, it) for it in positions.T), unread, unread)
    log = Log("arm", readings, tuple(Series(times, it) for it in commands.T))
    result = fit_problem(parse_problem(rough_file("arm")), [log])

    new = {(entry.kind, entry.name): entry.new for entry in result.entries}
    lightest, heaviest = new["parameter", "payload"]
    assert lightest <= PAYLOAD <= heaviest < lightest + 0.03
    patterns = {remark.name: remark for remark in result.remarks if remark.kind == "pattern"}
    for joint in ("shoulder", "elbow"):
        low, high = new["disturbance", f"{joint}_friction"]
        assert friction <= -low <= 2 * friction and friction <= high <= 2 * friction
        assert patterns[f"{joint}_friction"].follows == f"{joint}_speed"
        assert f"the sign of {joint}_speed" in patterns[f"{joint}_friction"].message
