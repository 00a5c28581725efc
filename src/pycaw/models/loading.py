"""`load_fit`."""

from pycaw._utils.errors import InputError
from pycaw._utils.stored import read_fit
from pycaw._utils.types import StrPath

# A file names its classes, which are known once their modules are loaded.
from pycaw.models import blend, close_to_close, ewma, har, var  # noqa: F401
from pycaw.models.caw import model  # noqa: F401
from pycaw.models.fit import Fit


def load_fit(path: StrPath) -> Fit:
    """Opens a fit that `fit.save` wrote. It forecasts exactly as it did.

    Parameters
    ----------
    path : str or Path
        An `.npz` from this release or an earlier one.

    Returns
    -------
    Fit
        Of the class that was saved.

    Examples
    --------
    >>> pycaw.EWMA().fit([np.eye(2)] * 4).save("fit.npz")
    >>> pycaw.load_fit("fit.npz").n_days
    4
    """
    fit = read_fit(path)
    if not isinstance(fit, Fit):
        raise InputError(f"{path} is damaged: it holds no fitted model")
    try:
        cov, _ = fit._predict(1)
        if fit._roster is None or fit._roster.living.any():
            fit._widen(cov)
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its parts do not fit together ({error})") from None
    return fit
