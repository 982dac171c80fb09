"""A run's outcome in plain words. The closing summary, the report and Python's warnings all quote it."""

from dataclasses import dataclass

from seispipe.errors import counted
from seispipe.formats.store.log import TUNED, RunLog

# At 6 dB the error has half the amplitude of the signal; at 10 dB, a third.
POOR_SNR = 6.0
ROUGH_SNR = 10.0
MANY_REPAIRS = 0.2
MUCH_OUT_OF_BAND = 0.05


@dataclass(frozen=True)
class Verdict:
    """Plain text, a sentence or two to an entry."""

    headline: str
    facts: list[str]
    warnings: list[str]


def verdict(log: RunLog) -> Verdict:
    repairs = [_repaired(log)] if log.counts.recorded_traces or log.keep == "factors" else []
    facts = [*(log.notes or [_filled(log)]), *repairs, *_method(log)]
    return Verdict(_headline(log), facts, [*log.warnings, *_warnings(log)])


def _headline(log: RunLog) -> str:
    if log.settings["method"] != "lowrank":
        return f"Each live shot was repaired alone, in the {log.settings['method']} domain. That has no SNR estimate."
    if log.estimated_snr is None:
        return "There is no SNR estimate: too few shots are live to hold any out."
    bound = " Their random noise counts as error, so this is a lower bound." * (log.settings["output"] == "model")
    baseline = "nearby shots at equal offset" if log.layout == "grid" else "the nearest traces in midpoint and offset"
    return (
        f"Estimated SNR of the new shots: {log.estimated_snr:.1f} dB, against {log.baseline_snr:.1f} dB for "
        f"the baseline (the mean of {baseline}). Both are blind scores on held-out shots.{bound}"
    )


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
    averaged = f"{counted(log.averaged_traces, 'recorded trace')} became the mean of their repeats at import."
    if log.averaged_traces and not counts.repaired_traces:
        return f"{averaged} None needed a repair."
    if not counts.repaired_traces:
        return f"All {counted(counts.recorded_traces, 'recorded trace')} are unchanged."
    others = averaged if log.averaged_traces else "The others are unchanged."
    whole = f", {counts.replaced_shots:,} of them replaced whole" if counts.replaced_shots else ""
    return (
        f"Repaired {counts.repaired_traces:,} of {counted(counts.recorded_traces, 'recorded trace')}, in "
        f"{counted(counts.repaired_shots, 'shot')}{whole}. {others}"
    )


def _method(log: RunLog) -> list[str]:
    if not log.slices:
        return []
    count = len(log.slices)
    band = f"{log.slices[0].frequency:.3g} to {log.slices[-1].frequency:.3g} Hz"
    used = ", ".join(f"{key} {log.chosen(key)}" for key in (*TUNED, "misfit") if log.chosen(key) != "auto")
    lines = [f"Solved {counted(count, 'frequency slice')}, {band}, with {used}."]
    if log.layout == "table":
        return [*lines, f"The local predictor's share in the new traces is {log.chosen('blend')}."]
    blends = [facts.settings["blend"] for facts in log.slices if facts.settings["blend"] != "auto"]
    fallen_back, blended = sum(blend >= 1 for blend in blends), sum(0 < blend < 1 for blend in blends)
    if fallen_back:
        lines.append(f"Fell back to the baseline at {fallen_back} of {count} frequencies.")
    if blended:
        lines.append(f"Blended with the baseline at {blended} of {count} frequencies (share {log.chosen('blend')}).")
    return lines


def _warnings(log: RunLog) -> list[str]:
    counts, snr, warnings = log.counts, log.estimated_snr, []
    if snr is None and log.slices and counts.new_traces:
        warnings.append(
            "With so few live shots, nothing could be tuned or checked. Do not trust the new traces unseen."
        )
    if snr is not None and snr < ROUGH_SNR:
        grade, advice = ("poor", "Do not rely on") if snr < POOR_SNR else ("rough", "Take care with")
        warnings.append(
            f"The result is {grade}: held-out shots were predicted with an error of {10 ** (-snr / 20):.0%} of their "
            f"amplitude. {advice} the new traces. The shots may be too far apart, or the records noisy."
        )
    if snr is not None and log.baseline_snr is not None and snr < log.baseline_snr - 1:
        warnings.append("The baseline predicts held-out shots better than this result. Leave more settings at auto.")
    outside = log.out_of_band_share / (1 + log.out_of_band_share)
    if outside > MUCH_OUT_OF_BAND and counts.new_traces:
        warnings.append(
            f"{outside:.0%} of the records' energy lies outside the band that was solved, and the "
            "new traces lack it. If it is signal, widen the band with fmin and fmax."
        )
    if log.settings["output"] == "repaired" and counts.repaired_traces > MANY_REPAIRS * counts.recorded_traces:
        warnings.append(
            f"{counts.repaired_traces / counts.recorded_traces:.0%} of the recorded traces were altered. Look at the "
            "difference in the report: if it shows signal, lower sigma."
        )
    return warnings
