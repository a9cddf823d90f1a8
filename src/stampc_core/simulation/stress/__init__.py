"""Many seeded runs under random, extreme and hostile uncertainty."""

from stampc_core.simulation.stress.campaign import Campaign, run_campaign
from stampc_core.simulation.stress.case import Case, load_case, save_case
from stampc_core.simulation.stress.trial import Trial, TrialResult, run_case, run_trial

__all__ = [
    "Campaign",
    "Case",
    "Trial",
    "TrialResult",
    "load_case",
    "run_campaign",
    "run_case",
    "run_trial",
    "save_case",
]
