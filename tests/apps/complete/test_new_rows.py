"""New rows are filled from a fit or a saved answer, and text passes through."""

import json

import numpy as np
import pandas as pd
import pytest
from cli_support import rankmin

import rankmin as rm
from rankmin.io.writers import write_answer

NAMES = ["volts", "amps", "kelvin", "bar", "rpm", "litres", "ppm", "hertz"]
UNITS, NOISE = np.logspace(-2, 3, 8), 0.05


def planted(rows, seed):
    """A table of rank 2 in mixed units, without and with gaps."""
    right, rng = np.random.default_rng(0).normal(size=(2, 8)), np.random.default_rng(seed)
    z = rng.normal(size=(rows, 2)) @ right + NOISE * rng.normal(size=(rows, 8))
    whole = pd.DataFrame((z + 10) * UNITS, columns=NAMES)
    return whole, whole.mask(rng.random(z.shape) < 0.15)


@pytest.fixture(scope="module")
def fit():
    return rm.complete(planted(80, 1)[1], validate=True, lower=0)


def test_a_clear_rank_is_found(fit):
    assert fit.rank == 2


def test_new_rows_are_matched_by_name_and_keep_their_text(fit):
    whole, gappy = planted(60, 2)
    rows = gappy[NAMES[::-1]].set_axis(range(100, 160))
    rows.insert(3, "site", ["north", "j"] * 30)
    filled = fit.transform(rows)
    assert filled.columns.equals(rows.columns)
    assert filled.where(rows.notna()).equals(rows)
    misses = np.abs(filled[NAMES].to_numpy() - whole.to_numpy()) / UNITS
    assert np.median(misses[gappy.isna()]) < 2 * NOISE


def test_an_empty_row_gets_the_means(fit):
    means = planted(80, 1)[0].mean().to_numpy()
    assert fit.transform(np.full(8, np.nan))[0] / UNITS == pytest.approx(means / UNITS, abs=0.03)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_exact_fit_fills_exactly(unit):
    rng = np.random.default_rng(0)
    table = unit * rng.normal(size=(12, 3)) @ rng.normal(size=(3, 6))
    rows = np.where(np.eye(2, 6) + np.eye(2, 6, 3) > 0, np.nan, table[10:])
    assert rm.complete(table[:10]).transform(rows) == pytest.approx(table[10:], abs=1e-8 * unit)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.drop(columns="bar"), "lack the column bar"),
        (lambda rows: rows.assign(psi=1.0), "column psi was not in the fit"),
        (lambda rows: rows.assign(bar=[1.0, "low"]), "column bar holds numbers, and also 'low'"),
        (lambda rows: rows.to_numpy()[:, :3], "must have 8 columns"),
    ],
)
def test_wrong_columns_are_named(fit, change, words):
    with pytest.raises(rm.InputError, match=words):
        fit.transform(change(planted(2, 2)[0]))


def test_text_and_dates_keep_their_places_in_the_table():
    table = pd.DataFrame(np.outer([1.0, 2, 3], [1, 2, 4]), columns=list("abc"))
    table.insert(1, "day", pd.date_range("2020-01-01", periods=3))
    table["who"] = ["x", None, "z"]
    filled = rm.complete(table.assign(b=[2, np.nan, 6])).table()
    pd.testing.assert_frame_equal(filled, table)


def test_a_file_keeps_its_text_as_text(tmp_path):
    given, out = tmp_path / "in.csv", tmp_path / "out.csv"
    given.write_text("id,a,kind,b,c\nu,1,=A(),2,4\nv,2,low,,8\nw,3,,6,12\nx,4,high,8,16\n")
    assert rankmin("complete", given, "-o", out).code == 0
    filled = pd.read_csv(out)
    assert list(filled) == ["id", "a", "kind", "b", "c"]
    assert filled.kind.fillna("").tolist() == ["'=A()", "low", "", "high"]
    assert filled.b[1] == pytest.approx(4)


@pytest.mark.parametrize("model", ["old.csv", "m.json", "m.npz", "m.mat", "format2.json"])
def test_apply(tmp_path, fit, model):
    whole, gappy = planted(30, 3)
    new, out, source = tmp_path / "new.csv", tmp_path / "out.csv", tmp_path / model
    gappy[NAMES[::-1]].assign(site="north").to_csv(new, index=False)
    if model == "old.csv":
        planted(80, 1)[1].to_csv(source, index=False)
    else:
        write_answer(fit, source)
    if model == "format2.json":
        saved = json.loads(source.read_text()) | {"format_version": 2}
        del saved["row_centres"], saved["row_basis"], saved["row_noise"]
        source.write_text(json.dumps(saved))
    orders = [(source, "--apply", new), (new, "--apply", source)]
    for words in [(*orders[0], "--validate")] if model == "old.csv" else orders:
        assert rankmin("complete", *words, "-o", out).code == 0
        filled = pd.read_csv(out)
        assert list(filled) == [*NAMES[::-1], "site"]
        assert np.median(np.abs((filled[NAMES] - whole) / UNITS).values[gappy.isna()]) < 2 * NOISE


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_a_saved_product_is_applied(tmp_path, suffix):
    write_answer(rm.complete(np.outer([1.0, 2, 3], [1, 2, 4])), model := tmp_path / f"m.{suffix}")
    (new := tmp_path / "new.csv").write_text("5,,20\n,2,\n")
    done = rankmin("complete", new, "--apply", model, "--json", "--plot", tmp_path / "rows.png")
    assert np.allclose(json.loads(done.out)["matrix"], [[5, 10, 20], [1, 2, 4]])


@pytest.mark.parametrize("text", ['{"format_version": 1}', '{"format_version": 1, "right"'])
def test_a_file_that_is_no_model_is_refused(tmp_path, text):
    (model := tmp_path / "m.json").write_text(text)
    (new := tmp_path / "new.csv").write_text("5,,20\n")
    done = rankmin("complete", new, "--apply", model)
    assert done.code == 2
    assert "m.json" in done.err


def test_one_new_row_may_have_text_an_empty_column_and_other_letter_case(tmp_path):
    (old := tmp_path / "old.csv").write_text("a,b,c\n1,2,4\n2,4,8\n3,6,12\n")
    (new := tmp_path / "new.csv").write_text("A,kind,colour,B,C\n5,low,,,20\n")
    out, plot = tmp_path / "out.csv", tmp_path / "rows.png"
    assert rankmin("complete", old, "--apply", new, "-o", out, "--plot", plot).code == 0
    row = pd.read_csv(out).iloc[0]
    assert (row.kind, pd.isna(row.colour), row.B) == ("low", True, pytest.approx(10))
