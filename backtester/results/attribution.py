"""Brinson–Fachler attribution, bar by bar, linked so that it sums to the active return of the whole run.

On a bar, a group has the weight w and the return r in the fund, and W and R in the target, whose return is B.
Allocation is (w − W)(R − B), selection W(r − R), and interaction (w − W)(r − R).
"""

import numpy as np
import pandas as pd

CASH, COSTS, TAX, DELISTINGS = "Cash", "Costs", "Tax", "Delistings"
EFFECTS = ("allocation", "selection", "interaction")
_HEDGED = 0.1  # net over gross weight; below it, a return on the net weight says nothing and has no bound
_ROUNDING = 1e-13
ROUNDING, _PRICE_ROUNDING = (
    "Rounding of prices",
    1e-4,
)  # whole shares follow the quotes, and the target the total returns


def target_returns(weights: np.ndarray, returns: np.ndarray, cash_returns: np.ndarray) -> np.ndarray:
    """Each bar's return on the `weights` of the close before, with the rest in cash. The first bar has none."""
    held = weights[:-1]
    return np.append(0.0, np.einsum("ij,ij->i", held, returns[1:]) + (1 - held.sum(axis=1)) * cash_returns[1:])


def links(fund: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A factor for each bar, by which the differences in return sum to the difference in compounded return.

    They are Cariño's (1999). A loss of everything has no logarithm, and then each bar's difference grows with the
    fund before it and with the target after it (Frongello 2002), which is exact as well.
    """
    ours, theirs = 1 + fund, 1 + target
    if min(ours.min(), theirs.min()) <= 0:
        return np.append(1.0, np.cumprod(ours[:-1])) * np.append(np.cumprod(theirs[:0:-1])[::-1], 1.0)
    return _log_slope(ours, theirs) / _log_slope(ours.prod(keepdims=True), theirs.prod(keepdims=True))


def _log_slope(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """(log ours − log theirs) / (ours − theirs), without the cancellation when the two are close."""
    gap = (ours - theirs) / theirs
    logs = np.where(np.abs(gap) < 0.5, np.log1p(np.maximum(gap, -0.5)), np.log(ours / theirs))
    return np.divide(logs, gap, out=np.ones(len(gap)), where=gap != 0) / theirs


def brinson_fachler(
    ledger: pd.DataFrame, fund: np.ndarray, target: np.ndarray, returns: np.ndarray, groups: pd.Series
) -> pd.DataFrame:
    """The table of `Result.attribution`. The arrays are bars by assets, and `groups` has a name for each asset."""
    net, gross, whole = (ledger[name].to_numpy() for name in ("return", "gross_return", "target_return"))
    codes, names = pd.factorize(np.append(groups.to_numpy(dtype=object), CASH))
    members = np.eye(len(names))[codes]
    earned = np.column_stack([returns, ledger["cash_return"]])[1:]
    weight, gain, own = _by_group(fund, earned, members)
    target_weight, target_gain, theirs = _by_group(target, earned, members)
    # A side that does not hold a group is given the other's return there, so the whole effect is one of allocation.
    overall, active = whole[1:, None], weight - target_weight
    theirs = np.where(np.isnan(theirs), np.where(np.isnan(own), overall, own), theirs)
    own = np.where(np.isnan(own), theirs, own)
    allocation, interaction = active * (theirs - overall), active * (own - theirs)
    selection = gain - target_gain - active * overall - allocation - interaction
    link, bars = links(net, whole), max(len(weight), 1)
    table = pd.DataFrame(
        {"weight": weight.sum(axis=0) / bars, "target_weight": target_weight.sum(axis=0) / bars}, names
    )
    table[list(EFFECTS)] = np.column_stack([link[1:] @ effect for effect in (allocation, selection, interaction)])
    table["total"] = table[list(EFFECTS)].sum(axis=1)
    # What the books gained beyond the quoted returns: a haircut on a delisting, or an asset that came back.
    unquoted = gross - np.append(0.0, gain.sum(axis=1))
    lines = (
        {DELISTINGS: link @ unquoted}
        if np.abs(unquoted).max() > _ROUNDING * np.abs(fund[:-1]).sum(1).max(initial=10)
        else {}
    )
    if lines and "dividends" in ledger and np.abs(unquoted).max() < _PRICE_ROUNDING:
        lines = {ROUNDING: lines[DELISTINGS]}
    untaxed = ledger.get("pre_tax_return", ledger["return"]).to_numpy()
    lines[COSTS] = link @ (untaxed - gross)
    lines |= {TAX: link @ (net - untaxed)} if "tax" in ledger else {}
    return pd.concat([table, pd.DataFrame({"total": lines})]).rename_axis("group")


def _by_group(weights: np.ndarray, earned: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each group's weight before each bar, its contribution, and its return, which is NaN if it has no net weight."""
    cash = 1 - weights[:-1].sum(axis=1)
    held = np.column_stack([weights[:-1], cash])
    net, gain = held @ members, (held * earned) @ members
    has_return = np.abs(net) > _HEDGED * (np.abs(held) @ members)
    return net, gain, np.divide(gain, net, out=np.full(net.shape, np.nan), where=has_return)


def rescaled(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Rows of weights whose longs, and whose shorts, are scaled to sum to those of `whole`."""
    scaled = np.zeros(part.shape)
    for side in (np.maximum, np.minimum):
        kept, wanted = (side(weights, 0.0).sum(axis=-1, keepdims=True) for weights in (part, whole))
        scaled += side(part, 0.0) * np.divide(wanted, kept, out=np.zeros(kept.shape), where=kept != 0)
    return scaled
