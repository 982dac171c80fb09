"""What a result says about the run that made it: its log, in `qc/record.json`."""

from dataclasses import astuple
from itertools import groupby
from operator import attrgetter
from typing import Any, Literal

import yaml
from pydantic import BaseModel, ConfigDict

from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.scores import Score, decibels

Keep = Literal["volume", "factors"]
TUNED = ("rank", "damping", "smoothing", "curvature", "length", "reciprocity", "balancing", "weighting")


class _Facts(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class SliceLog(_Facts):
    """One frequency of one time window. Scores are in dB on held-out shots, and None where too few were live.

    `bin` counts through the real FFTs of the windows, one after the other. `energies` are the signal, the error and
    the baseline's error behind the scores. `rank` is that of the factors, which a blend with the baseline makes larger
    than the setting. `local_share` is that of all predictors but Algorithm 4 in the new traces. A slice
    that was not fitted has no `settings`, and a `rank` of 0. `probe` is the held-out shot that the report shows.
    """

    bin: int
    frequency: float
    window: int = 0
    local_share: float | None = None
    settings: dict[str, Any] = {}
    rank: int = 0
    snr: float | None = None
    baseline_snr: float | None = None
    energies: tuple[float, float, float] | None = None
    rejected_share: float
    level: float = 0
    converged: bool = True
    objective: list[float] = []
    seconds: float
    probe: tuple[int, int] | None = None

    def with_score(self, score: Score) -> "SliceLog":
        return self.model_copy(
            update={"snr": score.snr, "baseline_snr": score.baseline_snr, "energies": astuple(score)}
        )

    def chosen(self, key: str) -> Any:
        """Return a setting's value, or `auto` if it played no part or an earlier release did not have it."""
        return self.settings.get(key, "auto")


class Counts(_Facts):
    """Shots and traces of the output: those the input held, those that are new, and recorded ones that changed."""

    recorded_shots: int = 0
    new_shots: int = 0
    repaired_shots: int = 0
    replaced_shots: int = 0
    recorded_traces: int = 0
    new_traces: int = 0
    repaired_traces: int = 0
    left_out_traces: int = 0  # for `min_snr`, or as unpredicted. They are not among the new ones
    unpredicted_traces: int = 0
    ungraded_traces: int = 0  # new or left out, with no expected SNR since no held-out trace resembles them


class TimeScore(_Facts):
    """The new traces' expected SNR from `start` to `stop`, in seconds, where `share` of their energy lies."""

    start: float
    stop: float
    snr: float
    share: float


class WideGap(_Facts):
    """New traces that lie far from any record: how many, their expected SNR, and the farthest place among them.

    That is at `x`, `y` in the survey's coordinates, and `depth` metres from the nearest live station of its kind.
    """

    traces: int
    snr: float
    x: float
    y: float
    depth: float


class Estimate(_Facts):
    """What lies behind `estimated_snr`. `held_out_snr` is the plain score that compares with `baseline_snr`, and
    `noise_share` the part of the estimated error that is the records' own random noise.

    `signal_snr` is the estimate against the signal alone, with `signal_by_time`, where the noise could be told from it.
    """

    held_out_snr: float
    by_time: list[TimeScore]
    noise_share: float
    wide_gap: WideGap | None = None
    signal_snr: float | None = None
    signal_by_time: list[TimeScore] = []


class RemovedNoise(_Facts):
    """What a denoiser took out from `start` to `stop`, in seconds, as a `share` of the input's energy there.

    `leakage` is the share of the output's amplitude that the removed noise also holds. `kept` is the output's energy
    there, as a share of all of it.
    """

    start: float
    stop: float
    share: float
    leakage: float
    kept: float


class BadStation(_Facts):
    """A source, receiver or channel's offset at `x`, `y`, with faults in so many of its `traces`."""

    kind: Literal["source", "receiver", "offset"]
    x: float
    y: float
    faulty: int
    traces: int


class FrequencyScore(_Facts):
    """The scores of one frequency, as in `SliceLog`, over all the time windows."""

    frequency: float
    snr: float | None
    baseline_snr: float | None
    rejected_share: float


class RunLog(_Facts):
    """The log of a run.

    `settings` are those given. `options` are a workflow's other sections. `seconds` has an entry for each stage.
    `out_of_band_share` is the records' energy outside the solved band, over that inside. For a trace
    table, `notes` say what was filled and how, and `warnings` what is doubtful about the targets. `corrections` say
    what the records passed through before the fit, and `window` is the time windows' length in seconds, if any.
    `shares` has each predictor's in the new traces, by energy. Earlier releases gave neither those nor a `recipe`.
    `faults` counts the traces with each kind, and `noise` is what a denoiser took out. Under `ground_roll_below` Hz
    the trial found ground roll, and only what follows the reflections was made.
    """

    input: list[str]
    output: str
    keep: Keep
    settings: dict[str, Any]
    options: dict[str, Any]
    versions: dict[str, str]
    counts: Counts
    averaged_traces: int = 0  # each became the mean of its repeats, at import
    estimated_snr: float | None
    baseline_snr: float | None
    out_of_band_share: float
    slices: list[SliceLog]
    workers: int
    split: int
    seconds: dict[str, float]
    layout: Literal["grid", "table", "stack"] = "grid"
    notes: list[str] = []
    warnings: list[str] = []
    corrections: list[str] = []
    window: float | None = None
    estimate: Estimate | None = None
    recipe: Recipe | None = None
    shares: dict[str, float] = {}
    faults: dict[str, int] = {}
    bad_stations: list[BadStation] = []
    noise: RemovedNoise | None = None
    noise_by_time: list[RemovedNoise] = []
    ground_roll_below: float | None = None

    @property
    def fills(self) -> bool:
        """Whether missing traces were to be made, or the recorded ones only denoised."""
        return self.options.get("job") != "denoise"

    @property
    def is_fitted(self) -> bool:
        """Whether Algorithm 4 ran: not where a line's dips alone completed the slices, or the method has none."""
        return any(facts.rank or facts.settings for facts in self.slices)

    @property
    def is_modelled(self) -> bool:
        """Whether the model replaced even the sound recorded traces, or denoised them, or only factors are kept."""
        return self.keep == "factors" or self.settings["output"] != "repaired"

    def same_frequency(self) -> list[list[SliceLog]]:
        """Group the time windows' slices by ascending frequency."""
        frequency = attrgetter("frequency")
        return [list(windows) for _, windows in groupby(sorted(self.slices, key=frequency), frequency)]

    def by_frequency(self) -> list[FrequencyScore]:
        return list(map(_over_windows, self.same_frequency()))

    def chosen(self, key: str) -> str:
        """Return what a setting came to, such as '24' or '16 to 40'."""
        values = {facts.chosen(key) for facts in self.slices} or {self.settings.get(key, "auto")}
        if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
            return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))
        return " or ".join(sorted(str(value).lower() for value in values))

    def workflow(self) -> str:
        """Return a workflow file that repeats the run. Tuning is seeded, so each `auto` comes to the value by it."""
        sections = {"input": self.input[0] if len(self.input) == 1 else self.input, "output": self.output}
        sections |= {"keep": self.keep, **self.options}
        lines = [yaml.safe_dump(sections, sort_keys=False, allow_unicode=True) + "settings:"]
        found = {"split": str(self.split)}
        if self.slices:
            frequencies = [facts.frequency for facts in self.slices]
            found |= {"fmin": f"{min(frequencies):.4g}", "fmax": f"{max(frequencies):.4g}"}
            found |= {"window": f"{self.window:.3g}" if self.window else "off"}
        for key, value in self.settings.items():
            came_to = found.get(key) or self.chosen(key)
            note = f"  # chosen: {came_to}" if value == "auto" != came_to else ""
            lines.append(f"  {yaml.safe_dump({key: value}).strip()}{note}")
        return "\n".join(lines) + "\n"


def local_share(slices: list[SliceLog]) -> float:
    """Return the share of all predictors but Algorithm 4 in the new traces, by energy."""
    signals = [(facts.energies[0], facts.local_share or 0) for facts in slices if facts.energies]
    return sum(energy * share for energy, share in signals) / (sum(energy for energy, _ in signals) or 1)


def _over_windows(slices: list[SliceLog]) -> FrequencyScore:
    scored = [facts.energies for facts in slices if facts.energies]
    signal, error, baseline_error = map(sum, zip(*scored, strict=True)) if scored else (0, 0, 0)
    return FrequencyScore(
        frequency=slices[0].frequency,
        snr=decibels(signal, error) if scored else None,
        baseline_snr=decibels(signal, baseline_error) if scored else None,
        rejected_share=sum(facts.rejected_share for facts in slices) / len(slices),
    )
