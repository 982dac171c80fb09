"""A result's expected SNR for each trace, in dB. It is NaN for a recorded trace, and where there is no estimate."""

from collections.abc import Iterator, Sequence

import numpy as np

from seispipe.formats.store.labels import SPATIAL_DIMS, Shot
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.writer import EXPECTED_SNR


def expected_snr_of(survey: Survey, shots: Sequence[Shot]) -> Iterator[tuple[Shot, np.ndarray]]:
    """Yield each shot in order, with its channels' expected SNR. All are NaN in a store that lacks the variable."""
    volume = survey.volume
    if EXPECTED_SNR not in volume.dataset or not shots:
        yield from ((shot, np.full(survey.geometry.shot_shape, np.nan, np.float32)) for shot in shots)
        return
    selection = volume.labels.select(survey.geometry, shots)
    if len(shots) > 1 and 4 * np.prod(selection.shape) > volume.read_bytes:
        yield from expected_snr_of(survey, shots[: len(shots) // 2])
        yield from expected_snr_of(survey, shots[len(shots) // 2 :])
        return
    box = volume.read_box(EXPECTED_SNR, selection.box).set_dims(SPATIAL_DIMS).values
    yield from ((shot, box[pick].copy()) for shot, pick in zip(shots, selection.picks, strict=True))
