"""A run's outcome in plain words. The closing summary, the report and Python's warnings all quote it."""

from dataclasses import dataclass

from seispipe.errors import counted
from seispipe.formats.store.log import TUNED, RunRecord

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


def verdict(record: RunRecord) -> Verdict:
    facts = [_filled(record), _repaired(record), *_method(record)]
    return Verdict(_headline(record), facts, _warnings(record))


def _headline(record: RunRecord) -> str:
    if record.settings["method"] != "lowrank":
        return f"Each live shot was mended alone, in the {record.settings['method']} domain. That has no SNR estimate."
    if record.estimated_snr is None:
        return "There is no SNR estimate: too few shots are live to hold any out."
    bound = " Their random noise counts as error, so this is a lower bound." * (record.settings["output"] == "model")
    return (
        f"Estimated SNR of the new shots: {record.estimated_snr:.1f} dB, against {record.baseline_snr:.1f} dB for "
        f"the baseline (the mean of nearby shots at equal offset). Both are blind scores on held-out shots.{bound}"
    )


def _filled(record: RunRecord) -> str:
    counts = record.counts
    return (
        f"Filled {counted(counts.new_shots, 'missing shot')} from {counted(counts.recorded_shots, 'live shot')}: "
        f"{counted(counts.new_traces, 'new trace')}, dead channels included."
    )


def _repaired(record: RunRecord) -> str:
    counts = record.counts
    if record.keep == "factors":
        return "Only the factors are kept: each shot, recorded or not, is made from them when it is read."
    if record.settings["output"] == "model":
        return f"All {counted(counts.recorded_traces, 'recorded trace')} were replaced by the model (output=model)."
    if not counts.repaired_traces:
        return f"All {counted(counts.recorded_traces, 'recorded trace')} are unchanged."
    whole = f", {counts.replaced_shots:,} of them replaced whole" if counts.replaced_shots else ""
    return (
        f"Repaired {counts.repaired_traces:,} of {counted(counts.recorded_traces, 'recorded trace')}, in "
        f"{counted(counts.repaired_shots, 'shot')}{whole}. The others are unchanged."
    )


def _method(record: RunRecord) -> list[str]:
    if not record.slices:
        return []
    count = len(record.slices)
    band = f"{record.slices[0].frequency:.3g} to {record.slices[-1].frequency:.3g} Hz"
    used = ", ".join(f"{key} {record.chosen(key)}" for key in (*TUNED, "misfit") if record.chosen(key) != "auto")
    lines = [f"Solved {counted(count, 'frequency slice')}, {band}, with {used}."]
    blends = [facts.settings["blend"] for facts in record.slices if facts.settings["blend"] != "auto"]
    fallen_back, blended = sum(blend >= 1 for blend in blends), sum(0 < blend < 1 for blend in blends)
    if fallen_back:
        lines.append(f"Fell back to the baseline at {fallen_back} of {count} frequencies.")
    if blended:
        lines.append(f"Blended with the baseline at {blended} of {count} frequencies (share {record.chosen('blend')}).")
    return lines


def _warnings(record: RunRecord) -> list[str]:
    counts, snr, warnings = record.counts, record.estimated_snr, []
    if snr is None and record.slices and counts.new_traces:
        warnings.append(
            "With so few live shots, nothing could be tuned or checked. Do not trust the new traces unseen."
        )
    if snr is not None and snr < ROUGH_SNR:
        grade, advice = ("poor", "Do not rely on") if snr < POOR_SNR else ("rough", "Take care with")
        warnings.append(
            f"The result is {grade}: held-out shots were predicted with an error of {10 ** (-snr / 20):.0%} of their "
            f"amplitude. {advice} the new traces. The shots may be too far apart, or the records noisy."
        )
    if snr is not None and record.baseline_snr is not None and snr < record.baseline_snr - 1:
        warnings.append("The baseline predicts held-out shots better than this result. Leave more settings at auto.")
    outside = record.out_of_band_share / (1 + record.out_of_band_share)
    if outside > MUCH_OUT_OF_BAND and counts.new_traces:
        warnings.append(
            f"{outside:.0%} of the records' energy lies outside the band that was solved, and the "
            "new traces lack it. If it is signal, widen the band with fmin and fmax."
        )
    if record.settings["output"] == "repaired" and counts.repaired_traces > MANY_REPAIRS * counts.recorded_traces:
        warnings.append(
            f"{counts.repaired_traces / counts.recorded_traces:.0%} of the recorded traces were altered. Look at the "
            "difference in the report: if it shows signal, lower sigma."
        )
    return warnings
