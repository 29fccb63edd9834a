"""A field beside a model's matrices is applied, or refused by its name."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

import rankmin as rm
from rankmin.apps.controller.sources import as_plant
from rankmin.apps.fit.sources import response_in
from rankmin.io.frequency import read_response
from rankmin.io.plants import read_plants

LAG = {"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]], "D": [[0.0]]}


@pytest.fixture(params=["json", "mat", "struct", "beside", "7.3", "mapping", "object"])
def plant_from(request, tmp_path):
    def read(fields):
        kind, path = request.param, tmp_path / "plant.mat"
        if kind in ("mapping", "object"):
            return as_plant(fields if kind == "mapping" else SimpleNamespace(**fields))
        if kind == "json":
            (path := tmp_path / "plant.json").write_text(json.dumps(fields))
        elif kind == "7.3":
            with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
                for key, value in fields.items():
                    file[key] = np.atleast_2d(value).T
        elif kind == "beside":
            others = {key: x for key, x in fields.items() if key not in LAG}
            whole = {"plants": [{key: fields[key] for key in LAG}], **others}
            (path := tmp_path / "plants.json").write_text(json.dumps(whole))
        else:
            savemat(path, fields if kind == "mat" else {"sys": fields})
        return read_plants(path)[0]

    return read


def test_a_mass_matrix_divides_the_state_equation(plant_from):
    E, A, B = [[2e-15, 1e-15], [0, -4]], [[1e-15, 0], [3, 4]], [[0], [1.0]]
    plant = plant_from({"A": A, "B": B, "C": [[1.0, 0]], "D": [[0.0]], "E": E})
    assert_allclose(E @ plant.A, A, atol=1e-29)
    assert_allclose(E @ plant.B, B, atol=1e-29)


@pytest.mark.parametrize("key", ["Ts", "dt", "sample_time", "SamplingTime"])
def test_the_sample_time_under_its_usual_names(plant_from, key):
    assert plant_from(LAG | {key: 0.25}).dt == 0.25


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        *(({key: 2.0}, key) for key in ("InputDelay", "output_delay", "ioDelay", "InternalDelay")),
        ({"E": [[0.0]]}, "E is singular"),
        ({"E": [[1.0, 2.0]]}, "1 x 1, not 1 x 2"),
        ({"Ts": 0.1, "dt": 0.2}, "twice"),
        ({"discrete": 1}, "no sample time"),
    ],
)
def test_what_cannot_be_applied_is_refused(plant_from, fields, cause):
    with pytest.raises(rm.InputError, match=cause):
        plant_from(LAG | fields)


def test_the_defaults_of_a_matlab_struct_change_nothing(tmp_path):
    empty = np.zeros((0, 0))
    delays = {"Input": 0.0, "Output": 0.0, "Internal": empty}
    savemat(path := tmp_path / "m.mat", {"sys": LAG | {"E": empty, "Ts": 0, "Delay": delays}})
    for model in (read_plants(path)[0], read_response(path).model):
        assert (model.A.item(), model.dt) == (-1, None)
    savemat(path, {"sys": LAG | {"Delay": delays | {"Output": 1.0}}})
    for read in (read_plants, read_response):
        with pytest.raises(rm.InputError, match="Delay is not zero"):
            read(path)


def test_a_variable_beside_a_struct_is_not_guessed_at(tmp_path):
    savemat(path := tmp_path / "m.mat", {"sys": LAG, "dt": 0.1})
    for read in (read_plants, read_response):
        with pytest.raises(rm.InputError, match="dt stands beside"):
            read(path)
    assert [read_plants(path, dt)[0].dt for dt in (0, 0.1)] == [None, 0.1]


def test_a_zero_delay_as_text():
    assert as_plant(LAG | {"InputDelay": "0.0"}).states == 1


def test_the_controller_stabilizes_the_plant_with_its_mass():
    answer = rm.controller(LAG | {"E": [[-1.0]]})  # -x' = -x + u
    assert 1 - answer.D.item() < 0


def test_the_disturbance_is_divided_too():
    plant = as_plant(LAG | {"E": scipy.sparse.csc_array([[4.0]]), "B_1": 2, "C1": 1})
    assert plant.B1.item() == 0.5


def test_a_stated_partition_is_applied():
    whole = {"A": -1, "B": [[2, 3]], "C": [[4], [5]], "nmeas": 1, "ncon": 1}
    for plant in (as_plant(whole), as_plant(whole, 1, 1)):
        assert [x.item() for x in (plant.B1, plant.B, plant.C1, plant.C)] == [2, 3, 4, 5]


def test_fit_reads_the_same_fields(tmp_path):
    savemat(path := tmp_path / "m.mat", {"slow": LAG | {"E": 4.0}, "no_delay": LAG})
    assert read_response(path, sheet="slow").model.A.item() == -0.25
    struct = loadmat(path, struct_as_record=False)["slow"].item()
    assert response_in(None, struct).model.A.item() == -0.25
    with pytest.raises(rm.InputError, match="slow, no_delay"):
        read_response(path)
    savemat(path, {"w": [1.0, 2.0], "G": [1j, 2j], "FrequencyUnit": "kHz"})
    assert_allclose(read_response(path).omega, [2e3 * np.pi, 4e3 * np.pi])
