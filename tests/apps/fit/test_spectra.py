"""Impedance spectra: the instruments' files, the equivalent circuit, and the plots."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rankmin as rm
from rankmin.apps.fit.circuit import circuit_rows, inductance_cautions, with_prefix
from rankmin.apps.fit.response import Response
from rankmin.errors import InputError
from rankmin.io.frequency import read_response
from rankmin.lti.systems import System
from rankmin.plots.fit import plot_fit

HERTZ = np.geomspace(0.1, 1e5, 40)
OMEGA = 2 * np.pi * HERTZ
S = 1j * OMEGA
CELL = 10 + 1 / (1 / 220 + S * 4.7e-6)


def biologic(mark="."):
    head = 'EC-Lab ASCII FILE\nNb header lines : 5\nComments : a 2" cell, 1 cm²\nNd  6\n'
    rows = [(0, 0, 0, 0, 0)] + [
        (f, z.real, -z.imag, (1 / z).real, (1 / z).imag) for f, z in zip(HERTZ, CELL, strict=True)
    ]
    body = "\n".join("\t".join(f"{x:.9E}" for x in row) for row in rows).replace(".", mark)
    return f"{head}freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\tRe(Y)/Ohm-1\tIm(Y)/Ohm-1\t\n{body}"


def gamry(mark="."):
    rows = [
        f"\t{k}\t{HERTZ[k]:.9E}\t{z.real:.9E}\t{z.imag:.9E}\t1\n".replace(".", mark)
        for k, z in enumerate(CELL)
    ]
    return (
        "EXPLAIN\nTAG\tEISPOT\nOCVCURVE\tTABLE\t1\n\tPt\tT\n\t#\ts\n\t0\t0.25\nZCURVE\tTABLE\n"
        f"\tPt\tFreq\tZreal\tZimag\tZsig\n\t#\tHz\tohm\tohm\tV\n{''.join(rows)}"
        "EXPERIMENTABORTED\tTOGGLE\tT\tExperiment Aborted\n"
    )


def saved(folder, text, encoding="cp1252"):
    (path := folder / "cell.txt").write_text(text, encoding, newline="\r\n")
    return path


@pytest.mark.parametrize("export", [biologic, gamry])
@pytest.mark.parametrize(("mark", "encoding"), [(".", "cp1252"), (",", "utf-16")])
def test_exports_are_read_as_impedances(tmp_path, export, mark, encoding):
    response = read_response(saved(tmp_path, export(mark), encoding))
    assert response.parameter == "z"
    assert np.allclose(response.omega, OMEGA)
    assert np.allclose(response.values.ravel(), CELL)


def test_a_fault_in_an_export_names_its_line(tmp_path):
    with pytest.raises(InputError, match="row 12"):
        read_response(saved(tmp_path, gamry().replace(f"{CELL[2].real:.9E}", "oops")))
    with pytest.raises(InputError, match="no ZCURVE"):
        read_response(saved(tmp_path, gamry().replace("ZCURVE", "CURVE")))


@pytest.mark.parametrize(
    ("name", "count", "highest"),
    [("BioLogic.mpt", 43, 65.470886 - 0.38998979j), ("Gamry.DTA", 72, 825.8584 - 1367.239j)],
)
def test_measured_exports(name, count, highest):
    path = Path(os.environ.get("RANKMIN_DATA", "")) / "impedance" / f"exampleData{name}"
    if not path.exists():
        pytest.skip("needs RANKMIN_DATA")
    values = read_response(path).values.ravel()
    assert (len(values), values[-1]) == (count, pytest.approx(highest))


def test_columns_by_name_or_number(tmp_path):
    admittance = read_response(saved(tmp_path, biologic()), columns="freq,Re(Y),Im(Y)")
    assert admittance.parameter == "y"
    assert np.allclose(admittance.values.ravel(), 1 / CELL)
    path = saved(tmp_path, "1,2,3,4\n5,6,7,8\n")
    response = read_response(path, columns="4,3,1", unit="rad/s")
    assert (list(response.omega), list(response.values.ravel())) == ([4, 8], [3 + 1j, 7 + 5j])
    for columns, cause in (("1", "each once"), ("1,2,2", "each once"), ("1,2,9", "no column 9")):
        with pytest.raises(InputError, match=cause):
            read_response(path, columns=columns, unit="Hz")


@pytest.mark.parametrize(
    ("parameter", "values", "parts"),
    [
        ("z", CELL, ["10 ohm", "220 ohm || 4.7 uF"]),
        ("z", 2 + 1 / (1 / 50 + 1 / (S * 1e-3)), ["2 ohm", "50 ohm || 1 mH"]),
        ("z", 1 / (1e-3 + S * 1e-6 + 1 / (3 + S * 0.01)), ["1 kohm || (3 ohm + 10 mH) || 1 uF"]),
        ("y", 1e-3 + 1 / (47 + 1 / (S * 1e-6)), ["1 kohm", "47 ohm + 1 uF"]),
        ("y", 1 / (30 + S * 0.01 + 1 / (S * 1e-6)), ["30 ohm + 1 uF + 10 mH"]),
        ("z", CELL + S * 2e-5, ["10 ohm", "20 uH", "220 ohm || 4.7 uF"]),
        ("z", 1 - 5 / (1 + S / 100), []),
    ],
)
def test_the_planted_circuit_is_printed(parameter, values, parts):
    rows = rm.fit(OMEGA, values, tol=1e-10, parameter=parameter).details()
    assert [text for name, text in rows if name.startswith("part ")] == parts
    assert ("no Foster form" in dict(rows)["circuit"]) == (not parts)


def test_poles_above_the_band_become_an_inductor():
    rows = rm.fit(OMEGA, 1 + S * 1e-4, tol=1e-3, parameter="z").details()
    assert [text for name, text in rows if name.startswith("part ")] == ["1 ohm", "100 uH"]


def test_prefixes_follow_the_rounding():
    assert [with_prefix(x, "F") for x in (0.99999e-6, 1e-30)] == ["1 uF", "1e-30 F"]


def test_a_resonance_that_imitates_an_inductor_is_named():
    """1 uH across 1 nF resonates at 5 MHz, fifty times the highest frequency."""
    tank = System.of([[-1e6, -1e9], [1e6, 0]], [[1e9], [0]], [[1, 0]], [[0.1]])
    coil = Response.of(OMEGA, 0.1 + S * 1e-6, "z")
    (warning,) = inductance_cautions(tank, coil)
    assert re.search("5.033 MHz.*series inductance of about 1 uH", warning)
    assert [text for _, text in circuit_rows(tank, coil, 4e-4)[1:]] == ["100 mohm", "1 uH"]
    wide = Response.sampled(1e3 * OMEGA, tank).labelled("z")
    assert not inductance_cautions(tank, wide)


def test_an_impedance_gets_its_phase_and_a_nyquist_plot():
    _, phase, _, nyquist = plot_fit(rm.fit(OMEGA, CELL, tol=1e-6, parameter="z")).axes
    assert np.allclose(phase.lines[0].get_data(), [HERTZ, np.angle(CELL, deg=True)])
    real, imaginary = nyquist.lines[1].get_data()
    assert np.allclose(np.hypot(real - 120, imaginary), 110)
    assert imaginary.min() > 0


def test_every_entry_of_four_ports_is_drawn_under_its_name():
    omega = 2 * np.pi * np.linspace(0, 5e9, 20)
    values = np.full((4, 4), 0.2) / (1 + 1j * omega / 1e10)[:, None, None]
    response = replace(Response.of(omega, values, "s"), ports=("$a", "b$", "c", "d"))
    axes = plot_fit(rm.fit(response, tol=1e-3)).axes
    names = [text.get_text() for each in axes[1:8:2] for text in each.get_legend().get_texts()]
    assert (len(set(names)), names[1]) == (16, r"S(\$a, b\$)")
    assert axes[0].get_xlabel() == "frequency (GHz)"
    assert axes[0].lines[0].get_xdata()[-1] == pytest.approx(5)
