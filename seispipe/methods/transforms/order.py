"""The transforms, in the order in which they are tried."""

from seispipe.methods.transforms.header_statics import HeaderStatics
from seispipe.methods.transforms.mute import TopMute
from seispipe.methods.transforms.nmo import Nmo
from seispipe.methods.transforms.offset_gain import OffsetGain
from seispipe.methods.transforms.slicing import Transform
from seispipe.methods.transforms.stations import StationCorrection

TRANSFORMS: dict[str, type[Transform]] = {
    kind.name: kind for kind in (TopMute, HeaderStatics, StationCorrection, Nmo, OffsetGain)
}
