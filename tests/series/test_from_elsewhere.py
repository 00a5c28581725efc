import numpy as np
import pytest

import pycaw


@pytest.mark.parametrize("name", ["caf\udce9", b"caf\xe9"])
def test_a_name_that_is_not_text_is_refused(name):
    with pytest.raises(pycaw.InputError, match="not valid Unicode"):
        pycaw.CovarianceSeries(np.eye(2)[None], assets=["A", name])


def test_variances_that_name_their_asset_once(tmp_path):
    (tmp_path / "rc.csv").write_text("date,var_A,var_B,cov_A_B\n2024-01-02,4,9,1\n")
    series = pycaw.load(tmp_path / "rc.csv")
    assert list(series.assets) == ["A", "B"]
    assert series.cov.tolist() == [[[4, 1], [1, 9]]]


def test_a_workbook_with_merged_dates(tmp_path):
    for module in ("pandas", "xlsxwriter", "fastexcel"):
        pytest.importorskip(module)
    series = pycaw.simulate.factor_caw(4, 30).series
    series.to_pandas().to_excel(tmp_path / "rc.xlsx")
    loaded = pycaw.load(tmp_path / "rc.xlsx")
    np.testing.assert_allclose(loaded.cov, series.cov, rtol=1e-12)
    np.testing.assert_array_equal(loaded.dates, series.dates)
