"""Write a synthetic survey to a store, and score a store against one."""

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.location import Location
from seispipe.formats.overlap import check_output, holds
from seispipe.formats.store.survey import open_survey
from seispipe.formats.store.writer import SurveyWriter, clear_output
from seispipe.formats.table.writer import TableWriter
from seispipe.progress import Progress
from seispipe.synthetic.field import FieldSurvey
from seispipe.synthetic.survey import SyntheticSurvey

LARGEST_SHOT_BYTES = 2 << 30
MOST_SHOTS = 1_000_000


def write_synthetic(
    survey: SyntheticSurvey | FieldSurvey, place: str, truth: str | None, overwrite: bool, progress: Progress
) -> None:
    """Write the survey as recorded to `place`, and the clean, complete one to `truth`."""
    places = [Location.parse(each) for each in (place, truth) if each is not None]
    _check_places(places, overwrite)
    _check_size(survey.plan if isinstance(survey, FieldSurvey) else survey, places)
    for location, is_truth in zip(places, (False, True), strict=False):
        if isinstance(survey, FieldSurvey):
            _write_table(survey, clear_output(location, overwrite), is_truth)
        else:
            _write(survey, clear_output(location, overwrite), is_truth, progress)


def _check_places(places: list[Location], overwrite: bool) -> None:
    for place in places:
        check_output(place, [])
        if place.url.lower().endswith((".sgy", ".segy", ".su")):
            raise InputError(f"{place}: synth writes a Zarr store. Name it NAME.zarr, then use `seispipe export`.")
        if any(other is not place and holds(other, place) for other in places):
            raise InputError(f"The survey and its truth would both be in {place}. Give each a place of its own.")
        if not overwrite:
            clear_output(place, overwrite)  # refuses now, so that one store is not written without the other


def _check_size(survey: SyntheticSurvey, places: list[Location]) -> None:
    shots, traces = int(np.prod(survey.sources)), int(np.prod(survey.receivers))
    shot_bytes = 4 * traces * survey.samples
    # Each event has a time and an amplitude for each trace, with their temporaries.
    event_bytes = 16 * traces * (survey.reflectors + survey.diffractors)
    if max(shot_bytes, event_bytes) > LARGEST_SHOT_BYTES or shots > MOST_SHOTS:
        raise InputError(
            f"{shots:,} shots of {traces:,} traces are too many. The limits are {MOST_SHOTS:,} shots, and "
            f"{LARGEST_SHOT_BYTES >> 30} GiB for one shot. Ask for fewer sources, receivers, samples or events."
        )
    needed = shots * shot_bytes * (survey.live_share + len(places) - 1)
    for place in places:
        if (free := place.free_bytes()) is not None and needed > free:
            raise InputError(
                f"This survey takes {needed / 1e9:,.1f} GB, and {place} has {free / 1e9:,.1f} GB free. "
                "Ask for fewer sources, receivers or samples."
            )


def _write(survey: SyntheticSurvey, place: Location, is_truth: bool, progress: Progress) -> None:
    writer = SurveyWriter.create(place, survey.geometry, survey.time)
    live = survey.live | is_truth
    done, total = 0, int(live.sum())
    for tile in writer.labels.tiles(writer.tile):
        shots = [shot for shot in tile if live[shot]]
        for shot in shots:
            writer.write_shot(*shot, survey.shot(*shot) if is_truth else survey.recorded(*shot))
            done += 1
            progress("Writing the truth" if is_truth else "Writing shots", done, total)
        writer.write_mask_tile("live", shots, np.array([~survey.dead(*shot) | is_truth for shot in shots]))
    writer.finish()


def _write_table(survey: FieldSurvey, place: Location, is_truth: bool) -> None:
    positions = survey.positions(is_truth)
    writer = TableWriter(place, len(positions), survey.plan.time)
    writer.write_in_order(survey.shots(is_truth))
    writer.finish(positions, {}, {})


def true_snr(survey: SyntheticSurvey, place: str) -> dict[str, float]:
    """Return a store's SNR in dB against the truth, over all shots and over each kind. A missing trace is zeros."""
    stored = open_survey(place)
    signal, error = np.zeros((2, *survey.live.shape))
    for shot in np.ndindex(survey.live.shape):
        truth = survey.shot(*shot)
        signal[shot], error[shot] = np.square(truth).sum(), np.square(stored.shot(*shot).traces - truth).sum()
    parts = {"whole survey": survey.live | True, "removed shots": ~survey.live, "recorded shots": survey.live}
    return {name: float(10 * np.log10(signal[part].sum() / error[part].sum())) for name, part in parts.items()}
