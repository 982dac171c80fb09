"""Files of positions, as people save them."""

import numpy as np
import pytest

from seispipe import InputError
from seispipe.formats.positions.reading import read_positions

POINTS = [512340.5 + 6123450.2j, 512390 + 6123475.8j]
PLAIN = "x,y\n512340.5,6123450.2\n512390,6123475.8\n"
SPS = "H00 SPS format version num.     SPS 2.1;\n" + "".join(
    f"S{1:10.2f}{101 + at:10.2f}  1".ljust(46) + f"{point.real:9.1f}{point.imag:10.1f}{0:6.1f}\n"
    for at, point in enumerate(POINTS)
)
FORMS = [
    PLAIN,
    SPS,
    PLAIN[4:],
    "name,x,y\nH0100,512340.5,6123450.2\nH2000,512390,6123475.8\n",
    f"{'Peg':<17}{'':17}N{'E':>10}\n{'A':<26}6123450.2  512340.5\n{'B':<26}6123475.8  512390.0\n",
    PLAIN.replace(",", "\t").upper(),
    PLAIN.replace(",", "   ").replace("\n", "\r\n"),
    PLAIN.replace(",", ";").replace(".", ","),
    'Planned shots, café block\n\nNo,Northing (m),Easting (m)\n1,"6,123,450.2","512,340.5"\n2,6123475.8,512390\n,,\n',
    'note,"Easting\n(m)",y\n"by the\r\n""old"" barn, 12, left\n\n",512340.5,6123450.2\nroad,512390,6123475.8\n',
    'x;y;note\n512340,5;6123450,2;"two\nlines"\n512390;6123475,8;6" pipe\n',
    'x,y,note\n512340.5,6123450.2,"\n512390,6123475.8,"\n',
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", FORMS)
def test_every_usual_form_gives_the_same_points(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read_positions(str(tmp_path / "a.txt"), "source").points, POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n512340,5,6123450,2\n", "line 2: it has 4 cells"),
        ("x,y\n1,2\n3,n/a\n", "line 3: y is 'n/a'"),
        ("x,y\n#N/A,2\n3,4\n", "line 2: x is '#N/A'"),
        ("x,y\n#VALUE!,2\n3,4\n", "line 2: x is '#VALUE!'"),
        ('x,y,note\n1,2,"a\nb"\n3,n/a,c\n', "line 4: y is 'n/a'"),
        ('note,x,y\n",1,2\n",3,4\n', "line 2: x is ''"),
        ("a,b,c\n1,2,3\n", "no columns x and y"),
        (SPS.replace("\nS", "\nR"), "SPS receiver file"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_positions(str(tmp_path / "a.txt"), "source")
