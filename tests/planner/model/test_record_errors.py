import pickle

import pytest
from pydantic import BaseModel, ValidationError

from tightwave.controller.topology.inventory import Inventory
from tightwave.emulator import EmulatorOptions
from tightwave.planner import InputError, Network, PlanOptions


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PlanOptions(time_limit=1), "PlanOptions: time_limit: unknown key; did you mean 'time_limit_s'?"),
        (lambda: PlanOptions().replace(load=2), "PlanOptions: load: must be at most 1, not 2"),
        (lambda: PlanOptions.model_validate_json('{"metod": "ilp"}'), "did you mean 'method'?"),
        (lambda: Network.model_validate({"links": [{"a": "A", "b": "B", "km": -1}]}), "links[0].km: must be"),
        (lambda: Network(links=[{"a": "A", "b": "B", "km": 1}], traffic=[{"a": "A", "b": "C"}]), "unknown node 'C'"),
        (lambda: EmulatorOptions(yang_dir=3), "yang_dir: must be the name of a file"),
    ],
)
def test_l10_a_wrong_value_is_an_error_of_ours_that_still_is_what_it_was(make, message):
    with pytest.raises(InputError) as caught:
        make()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, ValidationError)
        assert isinstance(error, ValueError)
        assert message in str(error)
        assert error.error_count() == len(error.errors()) > 0


def test_its_findings_are_pydantics_own():
    with pytest.raises(ValidationError) as ours:
        PlanOptions(time_limit=1, load=2)
    with pytest.raises(ValidationError) as plain:
        BaseModel.__init__(PlanOptions.__new__(PlanOptions), time_limit=1, load=2)
    assert (ours.value.title, ours.value.errors()) == (plain.value.title, plain.value.errors())


def test_it_shows_no_secret():
    with pytest.raises(InputError) as caught:
        Inventory(devices=[{"name": "r1", "password": "hunter2"}])
    assert "hunter2" not in f"{caught.value} {caught.value!r}"


def test_nested_records_are_still_validated_without_a_call_into_python():
    assert not Network.__pydantic_custom_init__
