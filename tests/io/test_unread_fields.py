"""What would change the problem in an SDPA, Touchstone or knapsack file is never passed over."""

from functools import partial

import pytest

from rankmin.errors import InputError
from rankmin.io.frequency import read_response
from rankmin.io.items import read_knapsack, read_subset_sum
from rankmin.io.sdpa import read_sdpa

SDPA = "1\n1\n2\n{cost}\n0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 1\n"
VERSION_2 = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 1\n"
KNAPSACK, SUBSET_SUM = partial(read_knapsack, capacity=5), partial(read_subset_sum, target=3)


@pytest.mark.parametrize(
    ("read", "name", "text", "cause"),
    [
        (read_sdpa, "p.dat-s", SDPA.format(cost=1) + "*INTEGER\n*1\n", "INTEGER"),
        (read_sdpa, "p.dat-s", SDPA.format(cost="1 2"), "line 4: too many numbers for the cost"),
        (read_response, "n.s1p", "# Hz S DB RI\n1 0 0\n", "both db and ri"),
        (read_response, "n.ts", VERSION_2 + "[Reference] 50\n[Reference] 75\n1 0 0\n", "line 5"),
        (KNAPSACK, "k.csv", "value,weight,quantity\n3,2,4\n1,1,1\n", "column quantity"),
        (SUBSET_SUM, "s.json", '{"weights": [1, 2], "modulus": 7}', "modulus"),
    ],
)
def test_it_is_refused_by_name(tmp_path, read, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


def test_a_second_kind_of_weight_gets_a_note(tmp_path):
    (path := tmp_path / "k.csv").write_text("item,value,weight,volume,qty\na,3,2,4,1\nb,1,1,7,1\n")
    (note,) = KNAPSACK(path)[3]
    assert "volume" in note


def test_a_second_option_line_gets_a_note(tmp_path):
    (path := tmp_path / "n.s1p").write_text("# Hz S RI\n1 0 0\n# GHz S RI\n2 0 0\n")
    read_response(path, notes=(notes := []))
    assert any("line 3: another option line" in note for note in notes)
