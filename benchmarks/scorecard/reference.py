"""The scorecard's rows on the reference data: finite-difference surveys and field lines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.cases import archive, areal_coords
from benchmarks.common import data_file
from benchmarks.methods.accuracy import read_segy, with_bursts
from benchmarks.methods.reflections import reflection_weights
from benchmarks.methods.scattered import FieldCase, modelled
from benchmarks.methods.stations import survey_with_terms
from benchmarks.methods.streamer import DAMAGES, damaged, marmousi_case
from benchmarks.scorecard.case import ScoredSurvey, as_table, on_a_grid, with_targets


def streamer(removal: str, spoil: Callable[[np.ndarray], np.ndarray] = lambda shots: shots) -> ScoredSurvey:
    case = marmousi_case(removal)
    records = np.zeros_like(case.truth)
    records[case.live] = spoil(case.truth[case.live])
    case.survey["amplitude"].values[case.channels] = records

    def pick(volume: np.ndarray) -> np.ndarray:
        return volume[case.channels][~case.live].reshape(-1, volume.shape[-1])

    return ScoredSurvey(case.survey, case.truth[~case.live].reshape(-1, case.truth.shape[-1]), pick)


def streamer_with_targets() -> ScoredSurvey:
    arrays, on_its_grid = archive("streamer.npz"), streamer("jittered")
    sources = arrays["sources"][~arrays["live_jittered"], None]
    x = np.broadcast_arrays(sources, 0, sources + arrays["offsets"], 0)
    return with_targets(on_its_grid.survey, np.stack(x, axis=-1).reshape(-1, 4), on_its_grid.truth)


def with_random_noise(shots: np.ndarray, decibels: float) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal(shots.shape, np.float32)
    return shots + shots.std() * 10 ** (-decibels / 20) * noise


def at_true_positions(case: FieldCase, kind: str) -> ScoredSurvey:
    """All of the case's new shots are asked for, and those of one kind are scored."""
    kinds = np.concatenate([np.full(len(truth), name) for name, (_, truth) in case.wanted.items()])
    targets, truth = map(np.concatenate, zip(*case.wanted.values(), strict=True))
    scored = (kinds == kind) | (kind == "all")
    survey = as_table(case.known, case.traces, case.time)
    return ScoredSurvey(survey, truth[scored], lambda made: made[scored], {"targets": targets})


def carpet(name: str, mask: str, muted: bool) -> ScoredSurvey:
    """Scored on its reflections, whether it is `muted` before the run or after it."""
    arrays, weights = archive(name), reflection_weights(name)
    truth, live = arrays["data"].astype(np.float32) * (weights if muted else 1), arrays[mask]
    case = on_a_grid(truth, truth, live, areal_coords(arrays) | {"time": arrays["time"]}, ~live)
    return case if muted else replace(case, weights=case.pick(weights))


def carpet_with_bursts(name: str) -> ScoredSurvey:
    """Scored on its live shots."""
    arrays = archive(name)
    truth, live = arrays["data"].astype(np.float32), arrays["live_50"]
    return on_a_grid(with_bursts(truth, 0.02), truth, live, areal_coords(arrays) | {"time": arrays["time"]}, live)


def field_line(name: str) -> ScoredSurvey:
    arrays = archive(f"field/{name}.npz")
    traces, positions, hidden = arrays["records"] * arrays["peaks"].astype(np.float32), arrays["xy"], arrays["hidden"]
    survey = as_table(positions[~hidden].astype(float), traces[~hidden], arrays["time"])
    return with_targets(survey, positions[hidden], traces[hidden])


def field_line_on_pegs(name: str, source_step: float, channel_step: float) -> ScoredSurvey:
    """The same line on a grid, as an import of its SEG-Y would lay it out. Every shot has every receiver."""
    arrays = archive(f"field/{name}.npz")
    channels = len(np.unique(arrays["xy"][:, 2]))
    truth = (arrays["records"] * arrays["peaks"].astype(np.float32)).reshape(-1, channels, len(arrays["time"]))
    live, (source, _, receiver, _) = ~arrays["hidden"][::channels], arrays["xy"][0]
    coords = {"src_x": source + source_step * np.arange(len(truth))}
    coords |= {"rec_x": receiver + channel_step * np.arange(channels), "time": arrays["time"]}
    return on_a_grid(truth, truth, live, coords, ~live)


def pins(**settings: str) -> ScoredSurvey:
    arrays = archive("field/pins.npz")
    truth, live = arrays["data"].astype(np.float32), arrays["live"]
    coords = {"src_x": arrays["position"], "rec_x": arrays["position"], "time": arrays["time"]}
    return replace(on_a_grid(truth, truth, live, coords, ~live), options=settings)


def soda_lakes() -> ScoredSurvey:
    """The shots of the halved line, on the pegs that they were fired at."""
    traces, places = read_segy(data_file("soda_line.sgy"))
    kept = read_segy(data_file("soda_line_half.sgy"))[1][:, :2]
    live = np.abs(places[::48, None, :2] - kept).sum(axis=2).min(axis=1)[1:-1] < 0.5
    truth, pegs = traces.reshape(48, 48, -1)[1:-1], 2.0 * np.arange(48)
    coords = {"src_x": pegs[1:-1], "rec_x": pegs, "time": 0.001 * np.arange(truth.shape[-1])}
    return on_a_grid(truth, truth, live, coords, ~live[:, None] & truth.any(axis=-1))


def land() -> FieldCase:
    return modelled("land", "skipped", "infill")


CASES: dict[str, Callable[[], ScoredSurvey]] = {
    "streamer, jittered": partial(streamer, "jittered"),
    "streamer, jittered, by targets": streamer_with_targets,
    "streamer, regular": partial(streamer, "regular"),
    "streamer, gap": partial(streamer, "gap"),
    "streamer, dead traces and bursts": partial(streamer, "jittered", partial(damaged, damage=DAMAGES[0])),
    "streamer, random noise at 10 dB": partial(streamer, "jittered", partial(with_random_noise, decibels=10)),
    "land": lambda: at_true_positions(land(), "all"),
    "land, statics": lambda: at_true_positions(survey_with_terms(land(), seed=0), "all"),
    "nodes": lambda: at_true_positions(modelled("nodes", "regular"), "regular"),
    "faulted carpet, muted first": partial(carpet, "faulted_volume.npz", "live_50", muted=True),
    "faulted carpet, whole": partial(carpet, "faulted_volume.npz", "live_25", muted=False),
    "faulted carpet, whole, half live": partial(carpet, "faulted_volume.npz", "live_50", muted=False),
    "faulted carpet, bursts, live shots": partial(carpet_with_bursts, "faulted_volume.npz"),
    "second carpet, muted first": partial(carpet, "second_volume.npz", "live_50", muted=True),
    "second carpet, whole": partial(carpet, "second_volume.npz", "live_50", muted=False),
    "second carpet, bursts, live shots": partial(carpet_with_bursts, "second_volume.npz"),
    "field, Fontaines": partial(field_line, "fontaines"),
    "field, Fontaines, on pegs": partial(field_line_on_pegs, "fontaines", 2.0, 1.0),
    "field, Geostack": partial(field_line, "geostack"),
    "field, Geostack, on pegs": partial(field_line_on_pegs, "geostack", 2.5, 5.0),
    "field, FORGE": partial(field_line, "forge"),
    "field, Soda Lakes": soda_lakes,
    "field, pins": pins,
    "field, pins, stations off": partial(pins, stations="off"),
}
