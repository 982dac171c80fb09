import numpy as np
import pytest

from seispipe import InputError
from seispipe.settings import Settings, parse_settings


def test_values_typed_by_hand_mean_what_they_say():
    typed = {
        "rank": "40",
        "damping": "1e-3",
        "misfit": " L0",
        "sweeps": "Auto",
        "reciprocity": "False",
        "sigma": np.int64(3),
    }
    assert parse_settings(typed) == Settings(rank=40, damping=0.001, reciprocity=False, sigma=3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"rnak": 3}, "Did you mean 'rank'"),
        ({"misfit": "lnf"}, "Did you mean 'linf'"),
        ({"rank": "atuo"}, "Did you mean 'auto'"),
        ({"rank": 2.5}, "whole number"),
        ({"rank": True}, "whole number"),
        ({"damping": 0}, "above 0"),
        ({"damping": "nan"}, "above 0"),
        ({"weighting": 1.5}, "up to 1"),
        ({"misfit": "student", "sigma": 3}, "no budget"),
        ({"sigma": 0.5}, "counts the entries"),
        ({"fmin": 30, "fmax": 10}, "above fmax"),
        ({"solver": "spglr", "misfit": "l0"}, "gradient"),
        ({"solver": "spglr", "smoothing": 3}, "no such term"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_way_out(given, words):
    with pytest.raises(InputError, match=words):
        parse_settings(given)


def test_settings_unpack_to_keywords_that_repeat_them():
    settings = parse_settings({"rank": 7, "solver": "spglr"})
    assert settings.misfit == "l2"
    assert parse_settings({**settings}) == settings
