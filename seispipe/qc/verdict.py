"""A run's outcome in plain words. The closing summary, the report and Python's warnings all quote it."""

from dataclasses import dataclass
from math import log10

from seispipe.errors import counted
from seispipe.formats.store.log import TUNED, RunLog, TimeScore, local_share
from seispipe.methods.predictors.waves import LearntWaves
from seispipe.qc.removal import fault_facts, noise_facts, noise_headline, noise_warnings

# At 6 dB the error has half the amplitude of the signal; at 10 dB, a third.
POOR_SNR = 6.0
ROUGH_SNR = 10.0
# Above this the error is too small for its causes to matter.
FINE_SNR = 30.0
# The dB by which the records' noise must lower the estimate, for that against the signal alone to lead.
NOISE_MATTERS = 1.0
MANY_REPAIRS = 0.2
MUCH_OUT_OF_BAND = 0.05
# Shares of the error. The first is worth 1 dB, and past the second the rest of the error is too small to measure.
MUCH_NOISE, MOST_NOISE = 0.2, 0.9
# Shares of the energy. Reflections under a direct wave may hold very little, but before it there is only leakage.
LATE_SIGNAL, EARLY_SIGNAL = 1e-4, 1e-2


@dataclass(frozen=True)
class Verdict:
    """A run's outcome as plain text, a sentence or two to an entry."""

    headline: str
    facts: list[str]
    warnings: list[str]


def verdict(log: RunLog) -> Verdict:
    repairs = [_repaired(log)] if log.counts.recorded_traces or log.keep == "factors" else []
    removal = [*noise_facts(log), *repairs, *fault_facts(log), *_ground_roll(log)]
    omissions = log.recipe.omissions if log.recipe else []
    if not log.fills:
        headline = noise_headline(log.noise) if log.noise else "The records are silent."
        facts = [*removal, *log.corrections, _denoiser(log), *omissions]
        return Verdict(headline, facts, [*log.warnings, *noise_warnings(log)])
    made = [*(log.notes or [_filled(log)]), *_left_out(log), *([noise_headline(log.noise)] if log.noise else [])]
    facts = [*_by_time(log), *_noise(log), *made, *removal, *log.corrections, *_method(log), *omissions]
    warnings = [*log.warnings, *_poor_result(log), *_poor_times(log), *_wide_gap(log), *_other_warnings(log)]
    return Verdict(_headline(log), facts, [*warnings, *noise_warnings(log)])


def signal_snr(log: RunLog) -> float | None:
    """Return the estimate against the signal alone, if the records are noisy enough for that to be another figure."""
    if not (log.estimate and log.counts.new_traces) or log.estimate.signal_snr is None or log.estimated_snr is None:
        return None
    is_noisy = log.estimated_snr < FINE_SNR and log.estimate.signal_snr > log.estimated_snr + NOISE_MATTERS
    return log.estimate.signal_snr if is_noisy else None


def leading_snr(log: RunLog) -> float | None:
    """Return the estimate that the new traces are judged by."""
    return log.estimated_snr if (alone := signal_snr(log)) is None else alone


def held_out_snr(log: RunLog) -> float | None:
    """Return the score that compares with the baseline's. In a result of the first release, that is the estimate."""
    return log.estimate.held_out_snr if log.estimate else log.estimated_snr


def estimate_by_time(log: RunLog) -> list[TimeScore]:
    """Return the estimate that the summary leads with, which on noisy records is against the signal alone."""
    if not log.estimate:
        return []
    return log.estimate.by_time if signal_snr(log) is None else log.estimate.signal_by_time


def times_with_signal(log: RunLog) -> list[TimeScore]:
    """Return the times that hold more than the records' random noise, and more energy than leakage would."""
    if not (log.estimate and (parts := estimate_by_time(log))) or log.estimated_snr is None:
        return []
    is_alone = signal_snr(log) is not None
    loudest = max(parts, key=lambda part: part.share)
    noise_per_second = log.estimate.noise_share * 10 ** (-log.estimated_snr / 10) / (parts[-1].stop - parts[0].start)

    def holds_signal(part: TimeScore) -> bool:
        noise = 0 if is_alone else noise_per_second * (part.stop - part.start)
        return part.share - noise >= max(noise, EARLY_SIGNAL if part.start < loudest.start else LATE_SIGNAL)

    return [part for part in parts if part is loudest or holds_signal(part)]


def _headline(log: RunLog) -> str:
    if log.settings["method"] != "lowrank":
        return f"Each live shot was repaired alone, in the {log.settings['method']} domain. That has no SNR estimate."
    if held_out_snr(log) is None:
        return f"There is no SNR estimate: too few {_held(log)} are live to hold any out."
    is_by_offset = log.layout == "grid" and (log.is_fitted or not log.recipe)
    neighbours = "nearby shots at equal offset" if is_by_offset else "the nearest traces in midpoint and offset"
    held_out = (
        f"Held-out {_held(log)} were predicted at {held_out_snr(log):.1f} dB, against {log.baseline_snr:.1f} dB for "
        f"the baseline (the mean of {neighbours})."
    )
    if not log.counts.new_traces:
        return f"The result has no new trace. {held_out}"
    if log.estimated_snr is None:
        return f"There is no estimate for the new traces: no held-out trace resembles them. {held_out}"
    if (alone := signal_snr(log)) is not None:
        return (
            f"Estimated SNR of the new traces against the signal alone: {alone:.1f} dB. Against records as noisy as "
            f"these it is {log.estimated_snr:.1f} dB, which is what estimated_snr and expected_snr give. {held_out}"
        )
    return f"Estimated SNR of the new traces: {log.estimated_snr:.1f} dB. {held_out}"


def _held(log: RunLog) -> str:
    return "traces" if log.layout == "stack" or (log.counts.recorded_shots == 1 and log.estimate) else "shots"


def _by_time(log: RunLog) -> list[str]:
    if len(parts := times_with_signal(log)) < 2:
        return []
    return [f"Estimate by time: {', '.join(f'{round(part.snr)} dB at {_span(part, part)}' for part in parts)}."]


def _span(first: TimeScore, last: TimeScore) -> str:
    return f"{first.start:.3g} to {last.stop:.3g} s"


def _noise(log: RunLog) -> list[str]:
    if log.estimated_snr is None or log.estimated_snr > FINE_SNR or signal_snr(log) is not None:
        return []
    if log.estimate is None or log.estimate.noise_share < MUCH_NOISE:
        return []
    share = min(log.estimate.noise_share, MOST_NOISE)
    amount, bound = ("Over", "at least") if log.estimate.noise_share > MOST_NOISE else ("About", "about")
    fact = f"{amount} {share:.0%} of the estimated error is the records' own random noise, which nothing can predict."
    # The noise was counted in the signal too.
    if (ratio := (10 ** (log.estimated_snr / 10) - share) / (1 - share)) <= 1:
        return [fact]
    return [f"{fact} Without it the estimate is {bound} {10 * log10(ratio):.1f} dB."]


def _left_out(log: RunLog) -> list[str]:
    if not (count := log.counts.left_out_traces - log.counts.unpredicted_traces):
        return []
    poor = f"an expected SNR below {log.settings['min_snr']:g} dB" + ", or none" * bool(log.counts.ungraded_traces)
    return [f"Left out {counted(count, 'trace')} with {poor} (min_snr)."]


def _filled(log: RunLog) -> str:
    counts = log.counts
    return (
        f"Filled {counted(counts.new_shots, 'missing shot')} from {counted(counts.recorded_shots, 'live shot')}: "
        f"{counted(counts.new_traces, 'new trace')}, dead channels included."
    )


def _repaired(log: RunLog) -> str:
    counts = log.counts
    if log.keep == "factors":
        return "Only the factors are kept: each shot, recorded or not, is made from them when it is read."
    if log.settings["output"] == "model":
        return f"All {counted(counts.recorded_traces, 'recorded trace')} were replaced by the model (output=model)."
    if log.settings["output"] == "denoised":
        return f"Denoised all {counted(counts.recorded_traces, 'recorded trace')}."
    averaged = f"{counted(log.averaged_traces, 'recorded trace')} became the mean of their repeats at import."
    if log.averaged_traces and not counts.repaired_traces:
        return f"{averaged} None needed a repair."
    if not counts.repaired_traces:
        return f"All {counted(counts.recorded_traces, 'recorded trace')} are unchanged."
    others = averaged if log.averaged_traces else "The others are unchanged."
    whole = f", {counts.replaced_shots:,} of them replaced whole" if counts.replaced_shots and _predicted(log) else ""
    where = f", in {counted(counts.repaired_shots, 'shot')}{whole}" if counts.repaired_shots else ""
    return (
        f"Repaired {counts.repaired_traces:,} of {counted(counts.recorded_traces, 'recorded trace')}{where}. {others}"
    )


def _predicted(log: RunLog) -> int:
    """Return how many records gave way to a model. Other faults are undone, which can lose no signal."""
    return log.faults.get("noisy", 0) + log.faults.get("swell", 0) if log.faults else log.counts.repaired_traces


def _ground_roll(log: RunLog) -> list[str]:
    if not log.ground_roll_below:
        return []
    made = "the output" if log.settings["output"] == "denoised" else "the new traces"
    return [f"Ground roll was found under {log.ground_roll_below:.0f} Hz, and is left out of {made}."]


def _denoiser(log: RunLog) -> str:
    if log.layout == "stack":
        return (
            "The signal is what runs on from bin to bin, at any dip. That includes multiples and a regular footprint."
        )
    if log.recipe and LearntWaves.name in log.recipe.predictors:
        return "The signal is what follows the reflections from midpoint to midpoint. Ground roll counts as noise."
    return "The signal is what runs on from trace to trace along the line, at any dip. That includes ground roll."


def _method(log: RunLog) -> list[str]:
    if not log.slices:
        return []
    count, frequencies = len(log.slices), [facts.frequency for facts in log.slices]
    band = f"{min(frequencies):.3g} to {max(frequencies):.3g} Hz"
    shares = ", ".join(f"{name} {share:.0%}" for name, share in log.shares.items())
    blend = [f"The predictors' shares in the new traces, by energy: {shares}."] if shares else []
    if not log.is_fitted:
        reason = " On held-out shots that did far better than the low-rank model, which was left out."
        done = f"Completed {counted(count, 'frequency slice')}, {band}, by following the dips."
        return [done if log.recipe else done + reason, *blend]
    used = ", ".join(f"{key} {log.chosen(key)}" for key in (*TUNED, "misfit") if log.chosen(key) != "auto")
    lines = [f"Solved {counted(count, 'frequency slice')}, {band}, with {used}."]
    if log.layout != "grid":
        return lines + (
            blend if log.recipe else [f"The local predictor's share in the new traces is {log.chosen('blend')}."]
        )
    blends = [facts.chosen("blend") for facts in log.slices if facts.chosen("blend") != "auto"]
    fallen_back, blended = sum(blend >= 1 for blend in blends), sum(0 < blend < 1 for blend in blends)
    slices = f"{count} {'slices' if log.window else 'frequencies'}"
    if fallen_back:
        lines.append(f"Fell back to the baseline at {fallen_back} of {slices}.")
    if blended:
        lines.append(f"Blended with the baseline at {blended} of {slices} (share {log.chosen('blend')}).")
    if not log.recipe and (share := local_share(log.slices)) >= 0.005:
        lines.append(f"The local predictor's share in the new shots is {share:.0%}, by energy.")
    return lines + blend


def _poor_result(log: RunLog) -> list[str]:
    if (snr := leading_snr(log)) is None:
        unchecked = (
            f"With so few live {_held(log)}, nothing could be tuned or checked. Do not trust the new traces unseen."
        )
        return [unchecked] if log.slices and log.counts.new_traces and not log.counts.ungraded_traces else []
    if snr >= ROUGH_SNR or not log.counts.new_traces:
        return []
    grade, advice = ("poor", "Do not rely on") if snr < POOR_SNR else ("rough", "Take care with")
    return [
        f"The result is {grade}: a predicted trace has an estimated error of {10 ** (-snr / 20):.0%} of its "
        f"amplitude. {advice} the new traces. The {_held(log)} may be too far apart, or the records noisy."
    ]


def _poor_times(log: RunLog) -> list[str]:
    poor = [part for part in times_with_signal(log) if part.snr < POOR_SNR]
    if not poor or not log.counts.new_traces or (snr := leading_snr(log)) is None or snr < ROUGH_SNR:
        return []
    firsts = [part for part in poor if all(other.stop != part.start for other in poor)]
    lasts = [part for part in poor if all(other.start != part.stop for other in poor)]
    return [
        f"The new traces are poor at {' and '.join(map(_span, firsts, lasts))}, where the estimate falls to "
        f"{min(part.snr for part in poor):.1f} dB. Louder times rule the overall figure, so do not rely on these."
    ]


def _wide_gap(log: RunLog) -> list[str]:
    if not (gap := log.estimate and log.estimate.wide_gap):
        return []
    against = "" if signal_snr(log) is None else " against noisy records"
    way_out = "set" if log.settings.get("min_snr", "off") == "off" else "raise"
    return [
        f"A wide gap holds {counted(gap.traces, 'new trace')}, with an expected SNR of {gap.snr:.1f} dB{against}. At "
        f"x = {round(gap.x, 1):.10g}, y = {round(gap.y, 1):.10g} the nearest live station is {gap.depth:.4g} m away. "
        f"To leave such traces out, {way_out} min_snr to the least SNR that you can use."
    ]


def _other_warnings(log: RunLog) -> list[str]:
    counts, held_out, warnings = log.counts, held_out_snr(log), []
    if counts.unpredicted_traces:
        warnings.append(
            f"Nothing could predict {counted(counts.unpredicted_traces, 'trace')}, so they are not in the result as "
            "live ones. No record lies near enough to them, or the given settings leave out what could reach them."
        )
    if count := counts.ungraded_traces:
        fate = "To leave them out, set min_snr" if log.settings["min_snr"] == "off" else "min_snr left them out"
        warnings.append(
            f"There is no expected SNR for {counted(count, 'new trace')}, whose offsets are unlike those of any "
            f"trace that could be held out. They may be worthless, and are not in the estimate. {fate}."
        )
    if held_out is not None and log.baseline_snr is not None and held_out < log.baseline_snr - 1:
        warnings.append(
            f"The baseline predicts held-out {_held(log)} better than this result. Leave more settings at auto."
        )
    outside = log.out_of_band_share / (1 + log.out_of_band_share)
    if outside > MUCH_OUT_OF_BAND and counts.new_traces:
        warnings.append(
            f"{outside:.0%} of the records' energy lies outside the band that was solved, and the "
            "new traces lack it. If it is signal, widen the band with fmin and fmax."
        )
    if log.settings["output"] == "repaired" and _predicted(log) > MANY_REPAIRS * counts.recorded_traces:
        warnings.append(
            f"{_predicted(log) / counts.recorded_traces:.0%} of the recorded traces were altered. Look at the "
            "difference in the report: if it shows signal, lower sigma."
        )
    return warnings
