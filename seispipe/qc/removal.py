"""What a run took out of the recorded traces, in plain words: their faults, and a denoiser's noise."""

from math import log10

from seispipe.errors import counted
from seispipe.formats.store.log import BadStation, RemovedNoise, RunLog

FAULT_WORDS = {
    "flat": "flat and taken for dead",
    "bias": "with a constant bias",
    "hum": "with hum",
    "spikes": "with spikes",
    "clipped": "clipped",
    "reversed": "reversed",
    "weak": "weak",
    "swell": "with swell or other low-frequency noise",
    "noisy": "noisy",
}
STATIONS_NAMED = 8
# Under this share of the energy, nothing that was removed could be seen.
NEXT_TO_NOTHING = 1e-3
# Signal has leaked where the removed part holds this share of the output's amplitude. A time is judged if it holds
# this share of the output's energy.
LEAKED, HOLDS_SIGNAL = 0.1, 0.005


def noise_headline(noise: RemovedNoise) -> str:
    if noise.share < NEXT_TO_NOTHING:
        return "The records hold next to no noise: less than 0.1% of their energy was removed."
    removed = f"Removed {_percent(noise.share)} of the records' energy as noise"
    if noise.share >= 0.99:
        return f"{removed}. Next to nothing in them runs on from trace to trace."
    return f"{removed}, so their SNR was about {10 * log10(1 / noise.share - 1):.1f} dB."


def noise_facts(log: RunLog) -> list[str]:
    if not log.noise or log.noise.share < NEXT_TO_NOTHING:
        return []
    by_time = ", ".join(f"{_percent(part.share)} at {_span(part)}" for part in log.noise_by_time)
    facts = [f"Removed by time: {by_time}."]
    if added := log.settings["add_back"]:
        return [*facts, f"That is after {added:.0%} of the noise was left in (add_back), which hides any leakage."]
    outcome = "Signal leaked" if _leaks(log) else "No signal leaked to speak of"
    return [
        *facts,
        f"{outcome}: what was removed holds {_percent(max(log.noise.leakage, 0))} of the output's amplitude.",
    ]


def noise_warnings(log: RunLog) -> list[str]:
    if log.noise and log.noise.share >= 0.99:
        return ["The denoiser found next to no signal. Check the positions, and look at the report before you go on."]
    if not (leaks := _leaks(log)):
        return []
    return [
        f"Signal leaked into the removed noise at {' and '.join(map(_span, leaks))}, by up to "
        f"{max(part.leakage for part in leaks):.0%} of its amplitude. Look at the difference in the report. To keep "
        "more of it, set add_back."
    ]


def fault_facts(log: RunLog) -> list[str]:
    kinds = ", ".join(f"{count:,} {FAULT_WORDS.get(kind, kind)}" for kind, count in log.faults.items())
    facts = [f"Traces with faults: {kinds}."] if kinds else []
    if stations := log.bad_stations:
        more = f"; and {counted(len(stations) - STATIONS_NAMED, 'other')}" * (len(stations) > STATIONS_NAMED)
        facts.append(f"Bad in most of their traces: {'; '.join(map(_station, stations[:STATIONS_NAMED]))}{more}.")
    return facts


def _station(station: BadStation) -> str:
    place = f"the {station.kind} at x = {round(station.x, 1):.10g}, y = {round(station.y, 1):.10g}"
    if station.kind == "offset":
        place = f"the channel at an offset of {abs(complex(station.x, station.y)):.5g} m"
    return f"{place} ({station.faulty:,} of {station.traces:,})"


def _leaks(log: RunLog) -> list[RemovedNoise]:
    if log.settings.get("add_back"):
        return []
    return [part for part in log.noise_by_time if part.kept > HOLDS_SIGNAL and part.leakage > LEAKED]


def _span(part: RemovedNoise) -> str:
    return f"{part.start:.3g} to {part.stop:.3g} s"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share > 0.095 else f"{share:.1%}"
