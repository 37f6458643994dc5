"""What the columns of a statement are called."""

import re
from functools import lru_cache

from datafeeds.reading.cells.names import key

# Within a role, the earlier name is preferred.
_ROLES = {
    "asset": "ticker symbol tickersymbol stocksymbol tradingsymbol tic tickers asset assetid symbolcusip symboolisin "
    "symbolisin symbole simbolo symbool epic ric permno code securitycode isin isincode codeisin cusip sedol wkn "
    "securityid identifier 代码 股票代码 证券代码 銘柄コード тикер",
    "name": "security instrument stock fund name securityname securitydescription investmentname description company "
    "companyname holding holdings investment product produkt produit producto prodotto wertpapier bezeichnung libelle "
    "nombre titolo naam namn 证券名称 銘柄名",
    "shares": "filledqty filledquantity executedquantity execqty lastqty shares quantity qty units position stuck "
    "anzahl sharesheld unitsheld quantityheld noofshares numberofshares sharequantity currentquantity sharesparvalue "
    "stucke stuckzahl stucknominal menge bestand aantal quantite qte cantidad titulos quantita quantidade antal "
    "liczba nominal 数量 持仓数量 成交数量 保有数量 株数 количество stucknom stk nominale antalandelar",
    "value": "value currentvalue marketvalue mktvalue mv wert mktval totalvalue positionvalue holdingvalue curval "
    "marktwert kurswert waarde valeur valorisation valor valore controvalore marknadsvarde 市值 評価額 стоимость",
    "weight": "weight weights allocation gewicht weighting gewichtung poids peso percentofaccount ofacct ofaccount "
    "ofportfolio percentofportfolio portfolioweight ofnetassets percentofassets offund offunds percentofnav 权重",
    "price": "fillprice executionprice execprice tradeprice tprice avgfillprice averagefillprice executedprice fillpx "
    "ausfuhrungskurs price shareprice priceshare pricepershare unitprice lastprice closeprice currentprice markprice "
    "marketprice last close nav avgprice averageprice avgpx kurs schlusskurs preis koers slotkoers cours prix precio "
    "prezzo preco 成交价格 成交均价 約定単価 цена aktkurs aktuellerkurs",
    "arrival": "arrivalprice arrival arrivalpx arrivalmid decisionprice",
    "cost": "costshare costpershare unitcost costprice costbasispershare costbasisprice averagecostbasis averagecost "
    "avgcost purchaseprice pricepaid openprice einstandskurs kaufkurs pru cost",
    "basis": "costbasis costbasistotal totalcost totalcostbasis costbasismoney bookcost bookvalue einstandswert",
    "acquired": "opendate dateacquired acquired acquisitiondate acquireddate purchasedate datepurchased lotdate "
    "opendatetime open kaufdatum",
    "date": "tradedate executiondate filldate transactiondate datetime date rundate activitydate executiontime "
    "exectime filledtime handelstag datum fecha data buchungstag timestamp time 成交日期 約定日 日期 дата",
    "side": "buysell side action bs transactiontype transcode transaction direction longshort activity activitytype "
    "tradetype transaktion transaktionsart kaufverkauf sens operation operacion operazione type typ tipo "
    "买卖方向 売買区分",
    "amount": "principalamount principal grossamount proceeds trademoney amount netamount betrag montant "
    "importe bedrag",
    "class": "assetclass assetcategory securitytype assettype sectype instrumenttype anlageklasse",
    "currency": "currency currencyprimary ccy wahrung devise divisa valuta",
    "level": "datadiscriminator levelofdetail",
    "status": "status orderstatus",
}
_KNOWN = {key(name): (role, rank) for role, names in _ROLES.items() for rank, name in enumerate(names.split())}
_IN_CURRENCY = re.compile(r"(?:\s+(?:in|en|em))?[\s_]+(?:[A-Z]{3}|[$€£¥])$")
_FEE = re.compile(
    r"commis|comis|^comm$|fees?$|^fees|brokerage|charges|stampduty|^tax(es)?$|transactiontax|levy|kosten|gebuhr|"
    r"provision|spesen|frais|courtage|transactioncost|costes|costi|手续费|佣金|印花税|手数料"
)
_NOT_FEE = re.compile(r"currency$|ccy|rate|netof|after|incl|einstand|pershare")


@lru_cache(maxsize=4096)
def meaning(name: str) -> tuple[str, int]:
    """The role of a column with this name, and its rank among synonyms. The role is empty for an unknown name."""
    for spelling in (name, _IN_CURRENCY.sub("", name), *re.findall(r"(?<=\S) \((.{5,})\)$", name)):
        if found := _KNOWN.get(key(spelling)):
            return ("weight", 99) if found[0] == "value" and "%" in name else found
    bare = key(_IN_CURRENCY.sub("", name))
    return ("fee", 0) if _FEE.search(bare) and not _NOT_FEE.search(bare) and "%" not in name else ("", 0)
