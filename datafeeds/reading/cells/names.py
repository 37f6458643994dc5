"""What column names mean. Names are compared without case, accents, spaces or punctuation."""

import re
import unicodedata
from functools import lru_cache

# Within a role, the earlier name is preferred.
_ROLES = {
    "date": "date datetime tradedate tradingdate pricedate observationdate asof asofdate dates datadate caldt "
    "dlycaldt mthcaldt timestamp opentime datum fecha 日期 日付 дата "
    "data dia day time period month year index",
    "asset": "ticker symbol tic tickers asset assetid security instrument stock ric permno code isin cusip sedol id "
    "securityid gvkey wkn fund name company companyname simbolo wertpapier 代码 股票代码 銘柄コード тикер",
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjustedclosingprice "
    "adjcloseprice totalreturnindex totreturnindexgrossdvds tri",
    "close": "close closelast closeprice closingprice closing last lastprice pxlast netassetvalue price prices prc "
    "nav settle dlyprc mthprc prccd prccm zuletzt schluss schlusskurs kurs dernier cloture cours prix ultimo cierre "
    "precio chiusura prezzo fechamento slot koers zamkniecie 收盘 收盘价 終値 цена value level",
    "return": "totalreturn return returns ret dlyret mthret dailyreturn rendite",
    "volume": "volume vol pxvolume totalvolume sharestraded dlyvol mthvol cshtrd tottrdqty ttltrdqnty "
    "volumen stuck wolumen 成交量 出来高 объем",
    "dividend": "dividend dividends exdividend divcash dividendamount cashdividend div dividende",
    "split": "split splits stocksplits stocksplit splitratio splitfactor splitcoefficient",
    "other": "open high low adjopen adjhigh adjlow adjvolume openprice highprice lowprice pxopen pxhigh pxlow openint "
    "openinterest per change chg changepercent pctchange vwap capitalgains repaired prevclose previousclose turnover "
    "trades bid ask marketcap unadjustedvolume eroffn eroffnung erster hoch tief ouv ouverture plushaut plusbas "
    "variation apertura maximo minimo var massimo abertura maxima minima otwarcie najwyzszy najnizszy "
    "sharesoutstanding shrout netassets totalnetassets "
    "开盘 最高 最低 始値 高値 安値",
}

_SCALES = {
    r"%|per ?cent(age)?|pct|prozent": 1e-2,
    r"bps?|basis ?points?": 1e-4,
    r"'?000'?s?|thousands?": 1e3,
    r"millions?|mn|mln|mio|(?<=[$€£])mm?": 1e6,
    r"billions?|bn": 1e9,
}
_BRACKETS = re.compile(r"\s*[(\[（［]([^()\[\]]*)[)\]）］]")
# Outside brackets, BP and PCT are tickers and the 5% of "Bond 5%" is part of a name.
_BARE_UNIT = re.compile(
    r"(?<![\d\s])[\s_,]*(?:in )?%(?: ?p\.?a\.?| (?:per|a) \w+)?$|^%\s*"
    r"|[\s_,]+(?:in[ _])?(?:bp|[Pp]ct|(?i:bps|percent|basis[ _]points|thousands|millions))$|(?<=[a-z])(?:Bps|Pct)$"
)


def unit(name: str) -> tuple[str, float]:
    """A header without the unit that it states, and what one such unit is: "Spread (bps)" is Spread and 0.0001."""
    for found in (*_BRACKETS.finditer(name), *_BARE_UNIT.finditer(name)):
        stated = unicodedata.normalize("NFKC", found[0])
        for words, scale in _SCALES.items():
            if re.search(rf"(?i)(?<![a-z\d])(?<!\d[ ,.])({words})(?![a-z\d])", stated):
                return (name[: found.start()] + name[found.end() :]).strip() or name, scale
    return name, 1.0


def label(cell: str) -> str:
    """An asset's name without the marks that keep a spreadsheet from taking it for a number: '0700 or ="0700"."""
    return re.sub(r"""^'([^']+)'?$|^="(.+)"$""", r"\1\2", cell)


@lru_cache(maxsize=8192)
def key(name: str) -> str:
    """Also without a leading number or a trailing unit: "4. Close (USD)" is close."""
    bare = re.sub(r"^\d\.\s+|(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$", "", name)
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", bare).casefold())


_KNOWN = {key(name): (role, rank) for role, names in _ROLES.items() for rank, name in enumerate(names.split())}
SIGNED_PRICES = ("prc",)
"""Fields in which a minus sign marks the middle of bid and ask, on a day without trades."""
DELISTING_RETURNS = ("dlret", "delret", "delistingreturn")
FIELDS = ("adjusted", "close", "return", "volume", "dividend", "split", "other")


def role(name: str) -> str:
    """Empty for a name that means nothing here, such as a ticker."""
    return "" if name[-1:].isdigit() else _KNOWN.get(key(name), ("", 0))[0]


def surely_dates(name: str) -> bool:
    """Whether the name is one for dates that could not as well be a ticker or a count, as DAY and Index could."""
    return role(name) == "date" and _KNOWN[key(name)] < _KNOWN["data"]


def surely_prices(name: str) -> bool:
    """Whether the name is one for a closing price that could not as well be an asset's, as Value and NAV could."""
    return role(name) in ("adjusted", "close") and re.search("clos|last.|.last|schluss", key(name)) is not None


def best(names: list[str], wanted: str) -> int | None:
    """The position of the preferred name with that role."""
    found = [(_KNOWN[key(name)][1], position) for position, name in enumerate(names) if role(name) == wanted]
    return min(found)[1] if found else None


def split_name(name: str) -> tuple[str, str] | None:
    """The asset and the field of a name such as "AAPL Adj Close", "Close_AAPL" or "('Close', 'AAPL')"."""
    name = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1 \2", name)
    cuts = [(name[: gap.start()], name[gap.end() :]) for gap in re.finditer(r"[\s._:|-]+", name)]
    pairs = [*cuts, *(cut[::-1] for cut in reversed(cuts))]
    return next(((asset, field) for asset, field in pairs if asset and role(field) in FIELDS), None)
