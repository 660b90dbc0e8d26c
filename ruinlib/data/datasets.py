"""The data that comes with the package."""

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def danish_fire() -> "pd.DataFrame":
    """The 2,167 Danish fire losses of at least 1 million DKK from 1980 to 1990: `date` and `amount`.

    Amounts are in millions, at 1985 values. They were collected at Copenhagen Reinsurance, and come from
    the R package fitdistrplus (Delignette-Muller and Dutang, doi:10.18637/jss.v064.i04; GPL >= 2).

    Examples
    --------
    >>> losses = rl.danish_fire()
    >>> len(losses), round(float(losses["amount"].max()), 1)
    (2167, 263.3)
    """
    import pandas as pd

    with resources.files("ruinlib.data").joinpath("danish-fire.csv").open() as file:
        return pd.read_csv(file, parse_dates=["date"])
