import pickle

import numpy as np
import pytest

from pycaw import CovarianceSeries, InputError

COV = np.array([[[4.0, 1], [1, 9]], [[1, 2], [2, 1]], [[2, 0], [0, 3]]])
DATES = ["2024-01-02", "2024-01-03", "2024-01-05"]


def test_holds_a_read_only_view():
    series = CovarianceSeries(COV, DATES, ["A", 5])
    assert np.shares_memory(series.cov, COV)
    assert COV.flags.writeable
    assert not series.cov.flags.writeable
    assert (series.assets, series.dates.dtype, len(series)) == (["A", "5"], "datetime64[D]", 3)
    assert repr(series) == "<CovarianceSeries: 3 days x 2 assets, 2024-01-02 to 2024-01-05>"
    assert (pickle.loads(pickle.dumps(series)).cov == COV).all()


def test_slices_select_days():
    series = CovarianceSeries(COV, DATES)
    assert (series[::2].cov == COV[::2]).all()
    assert series[1:].dates.astype(str).tolist() == DATES[1:]
    for days in (slice(5, 9), slice(None, None, -1), slice("a", "b")):
        with pytest.raises(InputError):
            series[days]
    with pytest.raises(TypeError, match="slice"):
        series[0]


def test_clipping_repairs_only_indefinite_days():
    series = CovarianceSeries(COV)
    clipped = series.clip_eigenvalues()
    assert series.is_positive_definite().tolist() == [True, False, True]
    assert np.linalg.eigvalsh(clipped.cov).min() > 0
    assert (clipped.cov[::2] == COV[::2]).all()
    assert clipped.meta["clipped_days"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((COV[0],), "shape"),
        ((COV[:0],), "shape"),
        ((COV * 1j,), "real numbers"),
        ((np.where(COV == 3, np.nan, COV), DATES, ["A", "B"]), r"\(B, B\) of 2024-01-05 is NaN"),
        ((np.triu(COV),), "not symmetric"),
        ((COV, DATES[:2]), "3 days"),
        ((COV, DATES[::-1]), "must increase"),
        ((COV, [1, 2, 3]), "must be dates"),
        ((COV, None, ["A", "A"]), "repeated: A"),
        ((COV, None, "AB"), "list of 2 names"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        CovarianceSeries(*arguments)
