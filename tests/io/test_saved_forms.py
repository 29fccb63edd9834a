"""Every saved form gives the clean result, for every kind of table."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from saved_forms import FORMS, save

from rankmin.io.table import read_table

pytestmark = pytest.mark.parametrize("form", FORMS)

NAMES = ["Zoë", "Le Mans", "Oslo", "NA"]
WAVES = ["434", "445", "465", "472"]
DISTANCES = [[0, 1.5, 2.25, 4], [1.5, 0, 3.5, 0.75], [2.25, 3.5, 0, 1], [4, 0.75, 1, 0]]
GAPPED = [[1.5, None, -3], [2, 4.25, None], [None, 0, 7.5], [8, -0.125, 6]]


def read(tmp_path, form, rows):
    return read_table(save(tmp_path, FORMS[form](rows)))


def labelled(rows, down, across):
    return [["", *across], *([name, *row] for name, row in zip(down, rows, strict=True))]


def test_bare_matrix_with_gaps(tmp_path, form):
    found = read(tmp_path, form, GAPPED).matrix(missing=True)
    assert_array_equal(found, np.array(GAPPED, dtype=float))


def test_labelled_matrix_with_gaps(tmp_path, form):
    found = read(tmp_path, form, labelled(GAPPED, NAMES, "abc")).matrix(missing=True)
    assert_array_equal(found, np.array(GAPPED, dtype=float))
    assert (list(found.index), list(found.columns)) == (NAMES, list("abc"))


def test_observations_under_a_header(tmp_path, form):
    found = read(tmp_path, form, [list("abc"), *GAPPED]).matrix(missing=True)
    assert_array_equal(found, np.array(GAPPED, dtype=float))
    assert list(found.columns) == list("abc")


@pytest.mark.parametrize("names", [NAMES, WAVES, None], ids=["words", "numbers", "bare"])
def test_square(tmp_path, form, names):
    rows = labelled(DISTANCES, names, names) if names else DISTANCES
    found = read(tmp_path, form, rows).square()
    assert_array_equal(found, DISTANCES)
    assert list(found.index) == (names or [0, 1, 2, 3])


@pytest.mark.parametrize("part", ["lower", "upper", "ragged"])
def test_labelled_triangle(tmp_path, form, part):
    rows = {
        "lower": [[*row[:k], *[None] * (3 - k)] for k, row in enumerate(DISTANCES)][1:],
        "upper": [[*[None] * k, *row[k + 1 :]] for k, row in enumerate(DISTANCES)][:-1],
        "ragged": [row[:k] for k, row in enumerate(DISTANCES)][1:],
    }[part]
    sides = (NAMES[:-1], NAMES[1:]) if part == "upper" else (NAMES[1:], NAMES[:-1])
    found = read(tmp_path, form, labelled(rows, *sides)).square()
    assert_array_equal(found, DISTANCES)
    assert list(found.index) == NAMES


def test_bare_triangle(tmp_path, form):
    rows = [row[: k + 1] for k, row in enumerate(DISTANCES)]
    assert_array_equal(read(tmp_path, form, rows).square(), DISTANCES)


@pytest.mark.parametrize("header", [[], [["Größe"]]], ids=["bare", "named"])
def test_vector(tmp_path, form, header):
    series = [0.5, -2, 3.05, 1000, 0]
    found = read(tmp_path, form, [*header, *([x] for x in series)]).vector()
    assert_array_equal(found, series)


def test_named_columns(tmp_path, form):
    rows = [["Sample", "LOWER ", "Upper (V)"], [1, None, 0.5], [2, -0.25, None], [3, 0.75, 1]]
    records = read(tmp_path, form, rows).records(keep_empty=True)
    assert_array_equal(records.numbers("lower", missing=True), [np.nan, -0.25, 0.75])
    assert_array_equal(records.numbers("upper", missing=True), [0.5, np.nan, 1])


@pytest.mark.parametrize("header", [[], [["i", "j", "value", "atom"]]], ids=["bare", "named"])
def test_triples_with_more_columns(tmp_path, form, header):
    rows = [["p", "q", 1.5, "CA"], ["p", "r", 2, "N"], ["q", "r", 0.25, "C"]]
    records = read(tmp_path, form, [*header, *rows]).records()
    assert (records.texts(0), records.texts("2")) == (["p", "p", "q"], ["q", "r", "r"])
    assert_array_equal(records.numbers(2), [1.5, 2, 0.25])
