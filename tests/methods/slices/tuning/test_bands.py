import pytest

from seispipe.methods.slices.tuning.bands import tuning_bands


@pytest.mark.parametrize("count", [1, 9, 41, 250, 4000])
def test_tuning_bands_cover_each_slice_once(count):
    bands = tuning_bands(count)
    assert [index for band, _ in bands for index in band] == list(range(count))
    assert all(anchor in band for band, anchor in bands) and len(bands) <= 12
