"""The format of saved fits, apart from the names in the code."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import pycaw
from pycaw._utils import stored as storage

TESTS = Path(__file__).parents[1]


def stored_fields():
    ours = {n: c for n, c in storage._CLASSES.items() if c.__module__.startswith("pycaw.")}
    return {f"{name} {field}" for name, c in ours.items() for field in c._stored_names().values()}


def test_no_stored_name_is_lost_to_a_renamed_attribute():
    pinned = set((TESTS / "stored_fields.txt").read_text().splitlines())
    upgraded = {name for name, cls in storage._CLASSES.items() if "_upgrade" in vars(cls)}
    assert not {line for line in pinned - stored_fields() if line.split()[0] not in upgraded}


def test_a_renamed_and_reshaped_class_opens_its_old_files(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_CLASSES", {})

    @dataclass
    class Old(storage.Stored, stored_as="part"):
        _sd: np.ndarray
        percent: float

    with monkeypatch.context() as patch:
        patch.setitem(storage.VERSIONS, "fit", 1)
        storage.save_fit(Old(np.arange(3.0), 50.0), tmp_path / "old.npz")

    storage._CLASSES.clear()

    @dataclass
    class New(storage.Stored, stored_as="part", stored_fields={"_sd": "volatilities"}):
        volatilities: np.ndarray
        share: float

        @classmethod
        def _upgrade(cls, fields, version):
            if version == 1:
                fields["share"] = fields.pop("percent") / 100
            return fields

    storage.save_fit(storage.read_fit(tmp_path / "old.npz"), tmp_path / "new.npz")
    again = storage.read_fit(tmp_path / "new.npz")
    assert (type(again), again.volatilities.tolist(), again.share) == (New, [0, 1, 2], 0.5)
    assert "fit._sd" in np.load(tmp_path / "new.npz").files


def test_a_fit_is_saved_in_and_opened_from_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    fit = pycaw.EWMA().fit(pycaw.simulate.factor_caw(3, 20).series)
    fit.save("~/f.npz")
    assert (tmp_path / "f.npz").exists()
    assert pycaw.load_fit("~/f.npz").forecast().cov == pytest.approx(fit.forecast().cov, rel=1e-15)
