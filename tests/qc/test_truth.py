import numpy as np
import pytest

from seispipe.errors import InputError
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.formats.segy.ingest.importing import import_segy
from seispipe.qc import inspection
from seispipe.qc.plots import Inspection
from seispipe.synthetic.survey import SyntheticSurvey


def snr(truth, estimate, which):
    return 20 * np.log10(np.linalg.norm(truth[which]) / np.linalg.norm((truth - estimate)[which]))


def scores(store, truth):
    return {kind: (count, score) for kind, count, score in Inspection(store, truth).true_scores.rows()}


@pytest.mark.parametrize("kind", ["areal", "streamer"])
def test_each_kind_of_trace_gets_the_snr_that_numpy_gives(run_of, kind):
    run = run_of(kind)
    truth, found = run.survey.dataset(truth=True), scores(run.store, run.survey.dataset(truth=True))
    live, recorded, repaired = run.after.live, run.after.recorded, run.after.repaired
    fired = recorded.any([dim for dim in recorded.dims if dim.startswith("rec")])
    kinds = {
        "New shots": live & ~fired,
        "Dead traces, filled": live & fired & ~recorded,
        "Repaired traces": repaired,
        "All traces": live,
    }
    for name, which in kinds.items():
        expected = snr(truth.amplitude.values, run.after.amplitude.values, which.values)
        assert found[name] == (which.sum(), pytest.approx(expected, abs=1e-3))


def test_a_truth_that_is_larger_finer_and_stored_in_another_order_scores_the_same(run_of):
    run = run_of("line")
    truth = run.survey.dataset(truth=True).drop_vars("live")
    wider = truth.reindex(src_x=25.0 * np.arange(-3, 40), time=0.008 * np.arange(70), fill_value=9)
    turned = wider.isel(src_x=slice(None, None, -1), rec_x=slice(None, None, -1)).transpose()
    assert scores(run.store, turned) == scores(run.store, truth)


@pytest.mark.parametrize("dim", ["src_x", "rec_x", "time"])
def test_a_truth_of_other_coordinates_is_refused(run_of, dim):
    run = run_of("line")
    truth = run.survey.dataset(truth=True)
    with pytest.raises(InputError, match=f"no {dim} at"):
        Inspection(run.store, truth.assign_coords({dim: truth[dim] + truth[dim][1].item() / 2}))


def test_shots_that_the_truth_lacks_are_not_scored(run_of):
    run = run_of("line")
    assert "New shots" not in scores(run.store, run.before)


def test_a_large_survey_is_scored_on_a_sample(run_of, monkeypatch):
    run = run_of("areal")
    monkeypatch.setattr(inspection, "MOST_SCORED", 10)
    assert scores(run.store, run.survey.dataset(truth=True))["All traces"][0] == 10 * 12 * 9


def test_a_segy_truth_is_laid_on_the_grid_of_the_result(reconstructed, tmp_path):
    survey = SyntheticSurvey(sources=10, receivers=16, samples=64, dt=0.008)
    whole = survey.dataset(truth=True).drop_vars("live")
    # The part starts further along the line, so its own import has another origin.
    part = whole.isel(src_x=[2, 3, 5, 6, 8, 9], rec_x=slice(3, None))
    for name, dataset in {"whole": whole, "part": part}.items():
        dataset.to_zarr(tmp_path / f"{name}.zarr", consolidated=False)
        export_segy(str(tmp_path / f"{name}.zarr"), str(tmp_path / f"{name}.sgy"))
    import_segy([str(tmp_path / "part.sgy")], str(tmp_path / "imported.zarr"))
    found = scores(reconstructed(tmp_path / "imported.zarr"), tmp_path / "whole.sgy")
    assert found["Other recorded traces"][1] == np.inf
    assert found["New shots"][0] == 2 * 13 and found["New shots"][1] > 3
