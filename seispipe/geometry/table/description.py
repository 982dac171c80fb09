"""How a survey was shot, in words."""

import numpy as np

from seispipe.errors import counted
from seispipe.geometry.table.acquisition import Acquisition

# A shot has skidded when it stands this share of the shots' spacing off its line, and far more than most do.
SKID_SHARE, SKID_TIMES_USUAL = 0.3, 4


def describe_layout(survey: Acquisition, live_shots: int) -> list[tuple[str, str]]:
    """Describe the survey as rows of a label and a text."""
    kind = "2D line" if survey.is_line else "areal"
    spread = f"{'a towed spread' if survey.is_towed else 'spreads'} of up to {survey.channels.max():,} channels"
    stations = f"{len(survey.stations):,}, " if survey.has_stations else ""
    missing = len(survey.source_pattern.gaps()) + len(survey.sources) - live_shots
    return [
        ("Survey", f"{kind}, {spread}; x at bearing {survey.frame.bearing:.4g}°"),
        ("Sources", survey.source_pattern.describe()),
        ("Receivers", stations + survey.receiver_pattern.describe()),
        ("Shots", f"{live_shots:,} recorded, {missing:,} missing"),
    ]


def skid_warnings(survey: Acquisition) -> list[str]:
    """Warn of shots far off a 2D line, which its user may take for straight. Over an area, skids are the rule."""
    pattern = survey.source_pattern
    if not (survey.is_line and pattern.parallel):
        return []
    skids = pattern.parallel.skids
    far = skids[skids > max(SKID_SHARE * pattern.step, SKID_TIMES_USUAL * np.median(skids))]
    if not len(far):
        return []
    reach = f"{far.max():.3g} m" if np.ptp(far) < 0.05 * far.max() else f"up to {far.max():.3g} m"
    return [f"{counted(len(far), 'shot')} of the 2D line skidded {reach} off it. The true positions are kept."]
