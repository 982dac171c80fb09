import json

import numpy as np
import pytest

from seispipe.cli.summary import print_status
from seispipe.formats.store.log import RunLog
from seispipe.pipeline.status import Status
from seispipe.qc.bands import tuned_bands
from seispipe.qc.verdict import verdict
from seispipe.settings import parse_settings


def solved(frequency, window=0, signal=1.0, local_share=None, **settings):
    scores = {"snr": 10, "baseline_snr": 3, "energies": (signal, signal / 10, signal / 2), "rejected_share": 0}
    rest = {"bin": 0, "rank": 4, "level": 1, "converged": True, "objective": [1], "seconds": 1, "probe": None}
    return {
        "frequency": frequency,
        "window": window,
        "local_share": local_share,
        "settings": settings,
        **scores,
        **rest,
    }


def log_of(times=(), noise_share=0.0, wide_gap=None, **changes):
    """`times` are the SNR and the share of each half second."""
    by_time = [
        {"start": at / 2, "stop": at / 2 + 0.5, "snr": snr, "share": share} for at, (snr, share) in enumerate(times)
    ]
    estimate = {"held_out_snr": 17, "by_time": by_time, "noise_share": noise_share, "wide_gap": wide_gap}
    run = {"input": [], "output": "a.zarr", "keep": "volume", "options": {}, "versions": {}, "seconds": {}}
    run |= {"settings": parse_settings({}).model_dump(), "workers": 1, "split": 1, "out_of_band_share": 0}
    run |= {"counts": {"recorded_traces": 90, "new_traces": 60}, "slices": [solved(5)]}
    return RunLog.model_validate(run | {"estimated_snr": 20, "baseline_snr": 12, "estimate": estimate} | changes)


def facts(log):
    return "\n".join(verdict(log).facts)


def test_the_headline_sets_the_held_out_score_beside_the_baseline():
    words = verdict(log_of())
    assert "new traces: 20.0 dB" in words.headline and "17.0 dB, against 12.0 dB" in words.headline
    assert words.warnings == []
    assert "20.0 dB, against 12.0 dB" in verdict(log_of(estimate=None)).headline
    assert "Estimated" not in verdict(log_of(counts={"recorded_traces": 90})).headline


def test_the_baseline_is_compared_with_the_held_out_score_and_not_with_the_estimate():
    assert "baseline predicts" in verdict(log_of(baseline_snr=19)).warnings[0]
    assert verdict(log_of(estimated_snr=11, baseline_snr=16)).warnings == []


def test_a_direct_wave_does_not_hide_poor_reflections():
    log = log_of([(-9, 1e-3), (30, 0.99), (4, 5e-3), (2, 1e-3), (8, 1e-3), (5, 1e-3), (-20, 1e-6)])
    assert "by time: 30 dB at 0.5 to 1 s, 4 dB at 1 to 1.5 s," in facts(log) and "-20" not in facts(log)
    (warning,) = verdict(log).warnings
    assert "poor at 1 to 2 s and 2.5 to 3 s" in warning and "falls to 2.0 dB" in warning


def test_times_that_hold_only_random_noise_get_no_warning():
    # The error is 1% of the energy, so noise that is 90% of it gives each of these three times 0.3%.
    times = [(25, 0.994), (0, 0.003), (0, 0.003)]
    assert verdict(log_of(times, noise_share=0.9)).warnings == []
    assert len(verdict(log_of(times, noise_share=0.01)).warnings) == 1


def test_the_estimate_without_noise_is_the_score_against_the_clean_signal():
    clean, noise, miss = np.random.default_rng(0).standard_normal((3, 100_000)) * [[1], [0.5], [0.3]]
    error = np.sum((noise - miss) ** 2)
    log = log_of(
        estimated_snr=10 * np.log10(np.sum((clean + noise) ** 2) / error), noise_share=np.sum(noise**2) / error
    )
    assert float(facts(log).split("estimate is about ")[1].split()[0]) == pytest.approx(-20 * np.log10(0.3), abs=0.15)
    assert "noise" not in facts(log_of(noise_share=0.1)) + facts(log_of(noise_share=0.5, estimated_snr=45))
    assert "at least 30.0 dB" in facts(log_of(noise_share=1))


def test_a_wide_gap_is_placed_and_min_snr_is_offered_and_counted():
    gap = {"traces": 1200, "snr": 3.21, "x": 512345.67, "y": 0, "depth": 125}
    (warning,) = verdict(log_of(wide_gap=gap)).warnings
    assert all(words in warning for words in ("1,200 new traces", "3.2 dB", "x = 512345.7", "125 m", "set min_snr"))
    log = log_of(wide_gap=gap, counts={"left_out_traces": 7}, settings=parse_settings({"min_snr": 2.5}).model_dump())
    assert "Left out 7 traces with an expected SNR below 2.5 dB" in facts(log)
    assert "raise min_snr" in verdict(log).warnings[0]


def test_windowed_slices_give_their_whole_band_their_corrections_and_the_local_share():
    slices = [solved(10, 0, 3, 1.0), solved(30, 0, 0, 0.5), solved(5, 1, 1), solved(20, 1, 0, 0.5)]
    said = facts(log_of(slices=slices, window=0.2, corrections=["Cut into windows."]))
    assert "5 to 30 Hz" in said and "Cut into windows." in said and "share in the new shots is 75%" in said


def test_a_band_is_listed_once_however_many_windows_repeat_it():
    ranks = [{5: 4, 10: 4, 15: 8, 20: 8}, {5: 4, 10: 4, 15: 8, 20: 12}]
    slices = [solved(at, window, rank=rank) for window in (0, 1) for at, rank in ranks[window].items()]
    bands = [(band.lowest, band.highest, band.settings[0]) for band in tuned_bands(log_of(slices=slices))]
    assert bands == [(5, 10, "4"), (15, 15, "8"), (20, 20, "8 to 12")]


def test_status_as_json_has_the_estimate_by_time(capsys):
    print_status(Status(output="a.zarr", state="finished", stages={}, log=log_of([(30, 1)])), as_json=True)
    assert json.loads(capsys.readouterr().out)["estimate"]["by_time"] == [
        {"start": 0, "stop": 0.5, "snr": 30, "share": 1}
    ]
