"""News shocks: the variance that a coming event adds, judged from earlier ones."""

from volcast.risk.shocks.apply import apply_shock
from volcast.risk.shocks.episode import Episode
from volcast.risk.shocks.estimate import Donor, ShockEstimate
from volcast.risk.shocks.scheduled import past_donors, scheduled_shock
from volcast.risk.shocks.synthetic import estimate_shock

__all__ = [
    "Donor",
    "Episode",
    "ShockEstimate",
    "apply_shock",
    "estimate_shock",
    "past_donors",
    "scheduled_shock",
]
