import json
from dataclasses import replace

import numpy as np
import pytest

from denovo_spark.errors import UserError
from denovo_spark.models.store import SHIPPED, load_model, model_files, shipped_models


def save(model, folder):
    folder.mkdir(parents=True)
    for name, content in model_files(model).items():
        (folder / name).write_bytes(content)
    return str(folder)


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_model_is_small_says_how_it_was_made_and_round_trips(name, tmp_path):
    model = load_model(name)
    assert sum(file.stat().st_size for file in (SHIPPED / name).rglob("*")) < 5_000_000
    assert model.name == name and model.card["command"]
    copy = load_model(save(model, tmp_path / "a model [1]"))
    assert (copy.ion_types, copy.parameters, copy.card) == (model.ion_types, model.parameters, model.card)
    assert all(np.array_equal(copy.arrays[key], values) for key, values in model.arrays.items())


def test_a_folder_may_hold_a_model_for_each_activation(tmp_path):
    model = replace(load_model("hcd"), name="mine")
    folder = save(model, tmp_path / "m")
    save(model, tmp_path / "m" / "activations" / "ETD")
    assert {key: each.name for key, each in load_model(folder).by_activation.items()} == {"etd": "mine/etd"}


def test_damaged_and_newer_models_are_refused(tmp_path):
    folder = save(load_model("hcd"), tmp_path / "m")
    arrays, description = tmp_path / "m" / "arrays.npz", tmp_path / "m" / "model.json"
    arrays.write_bytes(arrays.read_bytes()[:1000])
    with pytest.raises(UserError, match="is damaged"):
        load_model(folder)
    np.savez(arrays, weights=np.array([print], object))
    with pytest.raises(UserError, match="is damaged"):
        load_model(folder)
    description.write_text(json.dumps({**json.loads(description.read_text()), "format_version": 99}))
    with pytest.raises(UserError, match="needs a newer"):
        load_model(folder)
