"""What turns a store full of shots into a result: its record, and last of all its root."""

import json
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from seispipe import __version__
from seispipe.formats.store.arrays import write_arrays, write_layout
from seispipe.formats.store.log import Counts, RunRecord, SliceRecord
from seispipe.methods.slices.solution import Score
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.workspace import write_json

LIBRARIES = ("numpy", "scipy", "xarray", "zarr", "dask")
# The report draws the singular values of this many slices.
FACTORS_KEPT = 5
# A shot counts as replaced when this share of its recorded traces was.
WHOLE_SHOT = 0.8


def finish(job: Job, slices: list[SliceRecord], **facts: Any) -> RunRecord:
    """`facts` are the fields of the record that only the client knows."""
    output, source = job.places.output, job.survey.volume.location
    live, recorded, repaired = _trace_counts(job)
    score = _volume_score(slices, job.pieces.out_of_band_share)
    record = RunRecord(
        keep=job.pieces.keep,
        settings=job.pieces.settings.model_dump(),
        versions={"seispipe": __version__, "python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
        counts=Counts(
            recorded_shots=int(np.count_nonzero(recorded)),
            new_shots=int(np.count_nonzero(live[recorded == 0])),
            repaired_shots=int(np.count_nonzero(repaired)),
            replaced_shots=int(np.count_nonzero(repaired > WHOLE_SHOT * recorded)),
            recorded_traces=int(recorded.sum()),
            new_traces=int(live.sum() - recorded.sum()),
            repaired_traces=int(repaired.sum()),
        ),
        estimated_snr=score.snr if score else None,
        baseline_snr=score.baseline_snr if score else None,
        out_of_band_share=job.pieces.out_of_band_share,
        slices=slices,
        **facts,
    )
    if source and (source / "segy/zarr.json").exists() | (source / "segy/.zgroup").exists():
        (source / "segy").copy_to(output / "segy")
    write_json(output / "qc/zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": {}})
    write_arrays(output / "qc/counts.npz", recorded=recorded, repaired=repaired)
    write_layout(output / "qc/layout.npz", job.survey.geometry, recorded > 0)
    (output / "qc/record.json").write(record.model_dump_json().encode())
    job.writer.finish(job.survey.volume.attrs | _attrs(record))
    return record


def bins_to_keep(record: RunRecord) -> list[int]:
    """All that a factors-only result has. Otherwise a few, spread over where the energy is."""
    if record.keep == "factors" or len(record.slices) <= FACTORS_KEPT:
        return [facts.bin for facts in record.slices]
    weights = np.cumsum([np.sqrt(facts.energies[0]) if facts.energies else 1.0 for facts in record.slices])
    picks = np.searchsorted(weights, weights[-1] * (np.arange(FACTORS_KEPT) + 0.5) / FACTORS_KEPT)
    return [record.slices[pick].bin for pick in picks]


def _trace_counts(job: Job) -> np.ndarray:
    """How many traces of each shot are live in the output, were recorded, and were repaired."""
    counts = np.zeros((3, *job.survey.live.shape), np.int64)
    texts = (job.places.folder / "tiles").read_many([(str(tile), 0, -1) for tile in range(len(job.write_tiles))])
    for shots, text in zip(job.write_tiles, texts, strict=True):
        counts[:, *np.transpose(shots)] = json.loads(text)
    return counts


def _volume_score(slices: list[SliceRecord], outside: float) -> Score | None:
    scores = [Score(*facts.energies) for facts in slices if facts.energies]
    if not scores:
        return None
    inside = sum(scores[1:], scores[0])
    # New traces lack what lies outside the band, and so does the baseline that was scored.
    missed = outside * inside.signal
    return inside + Score(missed, missed, missed)


def _attrs(record: RunRecord) -> dict[str, Any]:
    """The gist of the record, for those who open the result with plain xarray."""
    return {
        "estimated_snr": record.estimated_snr,
        "baseline_snr": record.baseline_snr,
        "settings": {key: record.chosen(key) for key in record.settings if key != "split"},
        "frequencies": [facts.frequency for facts in record.slices],
        "estimated_snr_by_frequency": [facts.snr for facts in record.slices],
        "baseline_snr_by_frequency": [facts.baseline_snr for facts in record.slices],
    }
