"""The predictors that a recipe can have."""

from seispipe.methods.predictors.base import Predictor
from seispipe.methods.predictors.baseline import NearestMean
from seispipe.methods.predictors.dips import Dips
from seispipe.methods.predictors.filters import LearntFilters
from seispipe.methods.predictors.kriging import LocalKriging
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.radon import LearntRadon
from seispipe.methods.predictors.spectra import LocalSpectra
from seispipe.methods.predictors.waves import LearntWaves

PREDICTORS: dict[str, type[Predictor]] = {
    kind.name: kind
    for kind in (LowRank, Dips, LearntWaves, LearntFilters, LearntRadon, LocalSpectra, LocalKriging, NearestMean)
}
