"""What a result keeps to break its risk and its active return down, and how that is stored in little space."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import OTHERS, check_spelling
from backtester.results.storage import StoredFolder, parquet_bytes

UNGROUPED = "Ungrouped"
_RISK, _TARGET, _RETURNS = FILES = "risk.parquet", "target_weights.parquet", "asset_returns.parquet"
_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The material of `Result.risk`, `Result.active_weights` and `Result.attribution`.

    Args:
        risk: a row an asset at the last close, with the columns of `Result.risk`, and its `group` if there are groups.
        target: the weights that the run followed, bars by assets; None if it followed none.
        returns: with a target, the assets' returns on those bars. One that had no price has 0.
    """

    risk: pd.DataFrame
    target: pd.DataFrame | None = None
    returns: pd.DataFrame | None = None

    def groups(self, given: Mapping[str, str] | pd.Series | None) -> pd.Series:
        """Each asset's group: the `given` one, or else that of the run, or else its own name."""
        assets = self.risk.index
        if given is None:
            return self.risk["group"] if "group" in self.risk else assets.to_series()
        if not isinstance(given, Mapping | pd.Series) or not len(given):
            raise ConfigError(f"groups must map each asset to its group, as a dict or a Series, got {given!r}.")
        if isinstance(given, pd.Series) and (given.groupby(level=0).nunique() > 1).any():
            raise ConfigError(f"groups puts {given.groupby(level=0).nunique().idxmax()} in more than one group.")
        if named := [str(asset) for asset in given.keys() if asset != OTHERS]:  # noqa: SIM118  (a Series yields values)
            check_spelling(named, list(assets), "groups")
        return group_of_each(assets, given)

    def files(self, values: np.ndarray) -> dict[str, bytes]:
        """Its files, given the `values` of the fund's holdings in currency, bars by assets.

        Between trades a holding grows by its return, and an index's weights drift. Figures that follow in that way
        are left blank, which takes almost no space.
        """
        files = {_RISK: parquet_bytes(self.risk)}
        if self.target is not None and self.returns is not None:
            target, returns = self.target.to_numpy(), self.returns.to_numpy()
            follows = np.zeros(target.shape, dtype=bool)
            follows[1:] = np.abs(_drifted(target[:-1], returns[1:]) - target[1:]) <= _ROUNDING * np.abs(target[1:])
            files[_TARGET] = parquet_bytes(self.target.mask(follows))
            files[_RETURNS] = parquet_bytes(self.returns.mask(np.abs(_growth(values) - returns) <= _ROUNDING))
        return files

    @classmethod
    def stored(cls, folder: StoredFolder, values: np.ndarray) -> "Breakdown | None":
        """What `files` wrote to `folder`, given the same `values`; None if it has no such files."""
        if _TARGET not in folder.files:
            return cls(folder.table(_RISK)) if _RISK in folder.files else None
        blanked, returns = folder.table(_TARGET), folder.table(_RETURNS)
        target, earned = np.array(blanked, order="C"), np.where(returns.isna(), _growth(values), returns)
        for bar in range(1, len(target)):
            np.copyto(target[bar], _drifted(target[bar - 1], earned[bar]), where=np.isnan(target[bar]))
        return cls(
            folder.table(_RISK), *(pd.DataFrame(part, blanked.index, blanked.columns) for part in (target, earned))
        )


def group_of_each(assets: pd.Index, groups: Mapping[str, str] | pd.Series) -> pd.Series:
    named = {str(asset): str(group) for asset, group in groups.items() if pd.notna(group)}
    return pd.Series([named.get(asset, named.get(OTHERS, UNGROUPED)) for asset in assets], assets)


def _growth(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.vstack([np.zeros((1, values.shape[1])), values[1:] / values[:-1] - 1])


def _drifted(weights: np.ndarray, returns: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return weights * (1 + returns) / (1 + (weights * returns).sum(axis=-1, keepdims=True))
