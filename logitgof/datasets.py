"""Small classic data sets; ``data/README.md`` gives their sources."""

from pathlib import Path

import pandas as pd

from logitgof.core import check_choice

__all__ = ["load", "names"]


def _folder() -> Path:
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    package = Path(__file__).resolve().parent
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def names() -> list[str]:
    """Return the names that `load` accepts.

    Returns
    -------
    list of str

    Examples
    --------
    >>> from logitgof import datasets
    >>> datasets.names()
    ['aaf_mice', 'beetles', 'esophageal_cancer', 'iris', 'mendel_peas', 'plant_growth']
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from logitgof import datasets
    >>> datasets.load("aaf_mice").head(2)
       dose  mice  tumors
    0   0.0   101       1
    1   0.3   443       5
    """
    return pd.read_csv(_folder() / f"{check_choice(name, names(), 'data set')}.csv")
