"""`complete` on noisy tables: validation, restraint and bounds."""

import json

import numpy as np
import pytest
from cli_support import rankmin
from numpy.testing import assert_allclose, assert_array_equal
from planted import svd_rank

import rankmin as rm
from rankmin.io.writers import write_answer


def planted(shape, rank, noise, known=0.8, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    noisy = truth + noise * rng.normal(size=shape)
    return truth, np.where(rng.random(shape) < known, noisy, np.nan)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    ("shape", "rank", "known"), [((300, 15), 3, 0.8), ((20, 300), 2, 0.7), ((400, 300), 2, 0.1)]
)
def test_the_planted_rank_is_chosen_and_predicts(shape, rank, known):
    truth, given = planted(shape, rank, 0.3, known)
    answer = rm.complete(given + 50, validate=True)
    assert (answer.status, answer.rank) == ("feasible", rank)
    assert rms((answer.matrix - 50 - truth)[np.isnan(given)]) < 0.27


def test_noise_has_rank_zero():
    answer = rm.complete(planted((100, 20), 0, 1.0)[1], validate=True)
    assert answer.rank == 0
    assert rms(answer.matrix) < 0.2


def test_exact_data_are_recovered():
    truth, given = planted((80, 40), 3, 0.0)
    answer = rm.complete(given, validate=True)
    assert answer.rank == 3
    assert_allclose(answer.matrix, truth, atol=1e-2)


def test_units_do_not_matter():
    given = planted((1000, 10), 2, 0.3)[1]
    units = np.logspace(-9, 9, 10), np.logspace(30, -5, 10)
    first, second = (rm.complete((given + 7) * u, validate=True).matrix / u for u in units)
    assert_allclose(first, second, atol=1e-5)


@pytest.mark.parametrize("units", [np.ones(10), np.logspace(-3, 3, 10)])
def test_lines_with_little_to_go_on(units):
    given = planted((1000, 10), 2, 0.3)[1]
    given[:, 0], given[:, 1:3], given[5] = 4.0, np.nan, np.nan
    given[0, 1], given[9, 0] = 0.5, np.nan
    answer = rm.complete(given * units, validate=True)
    assert (answer.undetermined_rows, answer.undetermined_columns) == ((6,), (3,))
    assert_allclose(answer.matrix[:, 0], 4 * units[0])
    assert np.abs(answer.matrix[:, 1] / units[1]).max() < 3
    assert np.abs(answer.matrix[5, 3:] / units[3:]).max() < 0.5


@pytest.mark.parametrize(
    "table",
    [
        [[1, 2], [3, 5], [np.nan, 4]],
        [[1, 2, np.nan, 4, 3]],
        [[1], [2], [np.nan], [4], [3]],
        [[2, 2, 2], [2, np.nan, 2]],
        [[0, 0, 0], [0, np.nan, 0]],
    ],
)
def test_tiny_tables_stay_in_their_range(table):
    answer = rm.complete(table, validate=True)
    assert (
        np.nanmin(table) - 1 <= answer.matrix.min() <= answer.matrix.max() <= np.nanmax(table) + 1
    )


def test_too_few_cells_are_refused():
    with pytest.raises(rm.InputError, match="at least 4"):
        rm.complete([[1, 2], [3, np.nan]], validate=True)


def test_no_time_still_gives_the_offsets():
    answer = rm.complete(planted((60, 10), 2, 0.3)[1] + 50, validate=True, time_limit=0)
    assert (answer.status, answer.rank, answer.stop_reason) == ("feasible", 0, "time limit")
    assert abs(answer.matrix.mean() - 50) < 0.5


def test_a_saved_answer_says_how_to_rebuild_the_table(tmp_path):
    given = planted((1000, 10), 2, 0.3)[1] + 3
    answer = rm.complete(given, validate=True, lower=1, upper=5)
    write_answer(answer, tmp_path / "a.npz")
    saved = dict(np.load(tmp_path / "a.npz"))
    assert saved["format_version"] == 3
    assert_allclose(eval(str(saved["formula"]), {"clip": np.clip}, saved), answer.matrix)
    assert_allclose(answer.predict(*np.indices(given.shape)), answer.matrix)
    assert (answer.matrix.min(), answer.matrix.max()) == (1, 5)


@pytest.mark.parametrize("goal", [{"validate": True}, {"rank": 2}])
def test_known_cells_are_kept(goal):
    given = planted((1000, 10), 2, 0.3)[1]
    plain, kept = (rm.complete(given, keep_known=keep, **goal) for keep in (False, True))
    assert_array_equal(kept.matrix, np.where(np.isnan(given), plain.matrix, given))
    assert_allclose(kept.predict(*np.indices(given.shape)), kept.matrix)


def test_a_given_rank_does_not_blow_up():
    rng = np.random.default_rng(0)
    ratings = np.where(rng.random((60, 40)) < 0.15, rng.integers(1, 6, (60, 40)), np.nan)
    answer = rm.complete(ratings, rank=2)
    assert svd_rank(answer.matrix) == 2
    assert -2 < answer.matrix.min() < answer.matrix.max() < 8
    assert any("outside the range" in text for text in answer.warnings)


@pytest.mark.parametrize("goal", [{"rank": 3}, {"tol": 0.2}])
def test_numbers_bound_a_large_matrix(goal):
    given = np.clip(3 + 0.5 * planted((1100, 1000), 2, 0.5, known=0.03)[1], 1, 5)
    answer = rm.complete(given, lower=1, upper=5, **goal)
    assert answer.rank <= 3
    assert 1 - 1e-6 <= answer.matrix.min() < answer.matrix.max() <= 5 + 1e-6
    known = ~np.isnan(given)
    assert rms((answer.matrix - given)[known]) < (0.2 if "tol" in goal else 0.1) * rms(given[known])


def test_a_bound_above_most_of_the_data_is_met():
    answer = rm.complete(planted((120, 110), 2, 0.1, known=0.4)[1], rank=2, lower=3)
    assert answer.matrix.min() >= 3 - 1e-6


def test_validation_is_suggested_only_for_noise():
    truth, given = planted((8, 6), 1, 0.3)
    assert any("--validate" in text for text in rm.complete(given).warnings)
    assert not rm.complete(np.where(np.isnan(given), np.nan, truth)).warnings


def test_the_command_chooses_columns(tmp_path):
    given = planted((60, 6), 1, 0.1)[1]
    lines = [",".join("" if np.isnan(x) else str(x) for x in row) for row in given]
    flags = "--validate", "--keep-known", "--columns", "b:f", "-o", str(tmp_path / "a.json")
    rankmin("complete", "-", *flags, stdin="\n".join(["a,b,c,d,e,f", *lines]))
    saved, known = json.loads((tmp_path / "a.json").read_text()), ~np.isnan(given[:, 1:])
    assert saved["column_labels"] == list("bcdef")
    assert_allclose(np.array(saved["matrix"])[known], given[:, 1:][known])


def test_the_command_chooses_the_columns_of_a_list():
    content = "stars,film,user\n1,a,x\n2,b,x\n3,a,y\n"
    flags = "--triples", "--columns", "user,film,stars", "--json"
    assert_allclose(
        rankmin("complete", "-", *flags, stdin=content).json["matrix"], [[1, 2], [3, 6]]
    )


def test_a_fit_that_is_cut_short_is_kept(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("rankmin.apps.complete.problem.least_squares", interrupt)
    answer = rm.complete(planted((60, 10), 2, 0.3)[1], rank=2)
    assert (answer.status, answer.rank, answer.stop_reason) == ("feasible", 2, "interrupted")
    assert answer.error < 0.5
