"""One impedance, as instruments and people head its columns."""

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import rankmin as rm
from rankmin.errors import ExportWarning
from rankmin.io.frequency import read_response

HERTZ = np.geomspace(0.1, 1e4, 12)
Z = 10 + 100 / (1 + 0.02j * np.pi * HERTZ)
RE, IM, SIZE, DEGREES = Z.real, Z.imag, abs(Z), np.angle(Z, deg=True)
DB, OTHER, Y = 20 * np.log10(SIZE), np.linspace(0.5, 0.9, 12), 1 / Z


def read(folder, header, columns, **options):
    rows = (",".join(str(x).replace("nan", "") for x in row) for row in zip(*columns, strict=True))
    (folder / "z.csv").write_text("\n".join([header, *rows]), "utf-8")
    return read_response(folder / "z.csv", **options)


SPELLINGS = {
    "freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm": [HERTZ, RE, -IM],
    "freq/Hz,\u2212Z'' (Ω),Z' (Ω)": [HERTZ, -IM, RE],
    "f (mHz),Zre (kOhm),Zim (mOhm)": [1e3 * HERTZ, RE / 1e3, 1e3 * IM],
    "Pt,Time,Freq (Hz),Zreal,Zimag,Zsig,Zmod,Zphz": [
        *[OTHER] * 2,
        HERTZ,
        RE,
        IM,
        OTHER,
        SIZE,
        DEGREES,
    ],
    "Zmod,Zphz,Hz": [SIZE, DEGREES, HERTZ],
    "Hz,|Z|,-Phase (°)": [HERTZ, SIZE, -DEGREES],
    "Hz,Z (Ohm),theta": [HERTZ, SIZE, DEGREES],
    "Hz,phase lag (rad),gain (dBV)": [HERTZ, -np.angle(Z), DB],
    "Hz,Betrag,Phase (Grad)": [HERTZ, SIZE, DEGREES],
    "Hz,omega (rad/s),mag,mag (dB),phase,coherence": [HERTZ, OTHER, SIZE, DB, DEGREES, OTHER],
    "Hz,re,im,std re,std im": [HERTZ, RE, IM, OTHER, np.r_[np.nan, OTHER[1:]]],
    "Hz,frequency response (dB),angle": [HERTZ, DB, DEGREES],
    "Hz,Z,abs": [HERTZ, Z, SIZE],
    "Hz,Re(Z),Im(Z),|Z|,Phase(Z),Re(Y)/Ohm-1,Im(Y)/Ohm-1,|Y|/Ohm-1,Phase(Y)": [
        *(HERTZ, RE, IM, SIZE, DEGREES),
        *(Y.real, Y.imag, abs(Y), -DEGREES),
    ],
}


@pytest.mark.parametrize("header", SPELLINGS)
def test_every_spelling_gives_the_same_impedance(tmp_path, header):
    found = read(tmp_path, header, SPELLINGS[header])
    assert_allclose(found.omega, 2 * np.pi * HERTZ)
    assert_allclose(found.values.ravel(), Z)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Hz,re S11,re S21,im S21,im S11", [RE, Y.real, Y.imag, IM]),
        ("Hz,dBS11,angS11,S21-real,S21-imag", [DB, DEGREES, Y.real, Y.imag]),
    ],
)
def test_each_entry_has_its_own_columns_and_form(tmp_path, header, columns):
    assert_allclose(read(tmp_path, header, [HERTZ, *columns]).values[..., 0], np.c_[Z, Y])


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("Hz,re,im,mag,phase", [RE, -IM, SIZE, DEGREES], "disagree"),
        ("Hz,mag,dB", [SIZE, DB], "do not make pairs"),
        ("Hz,gain,phase", [-DB, DEGREES], "--form db"),
        ("Hz,log|Z|,phase", [DB / 20, DEGREES], "not the response itself"),
        ("Hz,insertion loss (dB),phase", [-DB, DEGREES], "not the response itself"),
        ("log(f/Hz),re,im", [RE, IM], "logarithms"),
        ("omega (krad/s),re,im", [RE, IM], "--unit"),
        ("Hz,re,im", [RE, np.r_[IM[1:], np.nan]], "row 13, column 3"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, header, columns, cause):
    with pytest.raises(rm.InputError, match=cause):
        read(tmp_path, header, [HERTZ, *columns])


def test_the_form_chooses_between_columns_that_disagree(tmp_path):
    columns, notes = [HERTZ, RE, -IM, SIZE, DEGREES], []
    found = read(tmp_path, "Hz,re,im,mag,phase", columns, form="ma", notes=notes)
    assert_allclose(found.values.ravel(), Z)
    assert any("not fitted" in note for note in notes)


@pytest.mark.parametrize("names", [None, ["plus", "minus"]])
def test_a_netlist_of_modes_says_so(names):
    band = skrf.Frequency(1, 5, 9, "GHz")
    values = np.array([[0.3, 0.2], [0.2, 0.3]]) / (1 + 1j * band.f / 3e9)[:, None, None]
    network = skrf.Network(frequency=band, s=values, z0=50)
    network.port_names = names
    network.se2gmm(p=1)
    with pytest.warns(ExportWarning, match="mixed-mode"):
        rm.fit(network, tol=1e-3).to_spice()
