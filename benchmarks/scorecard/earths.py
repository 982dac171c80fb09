"""The scorecard's rows on seeded earths: every layout, clean and with noise. They need no reference data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.scorecard.case import ScoredSurvey, as_table, with_targets
from seispipe.synthetic.field import FieldSurvey
from seispipe.synthetic.survey import SyntheticSurvey

# The last seed is reserved: it is run only once a change is finished, so that nothing is fitted to it.
SEEDS, RESERVED_SEED = (1, 2, 4), 4
NOISE = {"noise": 0.3, "burst_share": 0.02, "dead_share": 0.02}
LINE_SPACING = 25.0


def earth(layout: str, seed: int, noisy: bool, **shape) -> SyntheticSurvey:
    """Each layout and seed has its own beds, wavelet and missing shots."""
    random = np.random.default_rng([seed, *layout.encode()])
    drawn = {"seed": int(random.integers(1 << 30)), "peak_frequency": random.uniform(9, 15)}
    drawn |= {"live_share": random.uniform(0.5, 0.7), "direct_wave": seed != 2}
    return SyntheticSurvey(samples=96, dt=0.008, **drawn | shape | (NOISE if noisy else {}))


def gridded(survey: SyntheticSurvey) -> ScoredSurvey:
    truth = survey.dataset(truth=True)["amplitude"].values
    missing = ~survey.live.reshape(truth.shape[: truth.ndim // 2])
    scored = missing.reshape(missing.shape + (1,) * missing.ndim) & truth.any(axis=-1)
    return ScoredSurvey(survey.dataset(), truth[scored], lambda volume: volume[scored])


def listed(survey: SyntheticSurvey, sources: np.ndarray, receivers: np.ndarray, live: np.ndarray) -> ScoredSurvey:
    """`sources` and `live` are over the survey's shots, and `receivers` over its shots and channels."""
    shots = list(np.ndindex(live.shape))
    truth = np.array([survey.traces(sources[shot], receivers[shot]) for shot in shots])
    records = np.array([survey.spoiled(traces.copy(), *shot) for shot, traces in zip(shots, truth, strict=True)])
    ends = np.stack(np.broadcast_arrays(sources[..., None, None], receivers), axis=-1)
    positions, fired = ends.reshape(len(shots), -1, 2).view(float), live.ravel()
    table = as_table(positions[fired].reshape(-1, 4), records[fired].reshape(-1, survey.samples), survey.time)
    return with_targets(table, positions[~fired].reshape(-1, 4), truth[~fired].reshape(-1, survey.samples))


def fixed_line(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    return gridded(draw(sources=48, receivers=48, source_spacing=LINE_SPACING))


def streamer(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    return gridded(draw(sources=64, receivers=32, source_spacing=LINE_SPACING, streamer=True))


def feathered_streamer(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    """The cable swings by up to eight degrees, and the guns fire a metre or two off their pegs."""
    survey = draw(sources=64, receivers=32, source_spacing=LINE_SPACING, streamer=True)
    random, shot = np.random.default_rng(survey.seed), np.arange(64)[:, None]
    sources = LINE_SPACING * shot + random.normal(0, 1, (64, 1, 2)) @ [1, 1j]
    feather = np.radians(8) * np.sin(shot / 12 + random.uniform(0, 6))
    receivers = sources + (50 + LINE_SPACING * np.arange(32)) * np.exp(1j * feather)
    return listed(survey, sources, receivers[:, None, :, None], survey.live)


def crooked_line(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    """A fixed spread along a road that turns by up to twenty degrees either way, with shots between its stations."""
    survey = draw(sources=48, receivers=48, source_spacing=LINE_SPACING)
    heading = np.radians(20) * np.sin(np.arange(96) / 14 + survey.seed)
    road = np.cumsum(LINE_SPACING / 2 * np.exp(1j * heading))
    return listed(survey, road[1::2, None], np.broadcast_to(road[::2, None], (48, 1, 48, 1)), survey.live)


def carpet(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    return gridded(draw(sources=(8, 8), receivers=(14, 14)))


def in_the_field(field: FieldSurvey) -> ScoredSurvey:
    receivers = np.broadcast_to(field.receivers, field.sources.shape + field.receivers.shape)
    return listed(field.plan, field.sources, receivers, field.fired)


def land(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    survey = draw(sources=(4, 16), receivers=(24, 4), source_spacing=40.0)
    return in_the_field(FieldSurvey(replace(survey, live_share=0.8), "land"))


def nodes(draw: Callable[..., SyntheticSurvey]) -> ScoredSurvey:
    return in_the_field(FieldSurvey(draw(sources=(14, 14), receivers=(5, 5), source_spacing=40.0), "nodes"))


def cases(seeds: tuple[int, ...]) -> dict[str, Callable[[], ScoredSurvey]]:
    layouts = fixed_line, streamer, feathered_streamer, crooked_line, carpet, land, nodes
    return {
        f"earth {seed}, {layout.__name__.replace('_', ' ')}{', noisy' * noisy}": partial(
            layout, partial(earth, layout.__name__, seed, noisy)
        )
        for seed in seeds
        for layout in layouts
        for noisy in (False, True)
    }
