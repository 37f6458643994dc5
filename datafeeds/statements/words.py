"""What the words in the rows of a statement mean: totals, cash, derivatives and sides."""

import re
import unicodedata

TOTAL = re.compile(
    r"(?i)(\S+ ){0,3}(sub-?)?(totals?|sum|summe|gesamt(summe|wert)?|depotwert|"
    r"totale|totaal|合计|合計|итого)( ?\(.*\))?:?"
    r"|(sub-?)?(totals?|summe|totale|totaal) .*"
)
SURELY_TOTAL = re.compile(
    r"(?i)((account|grand|portfolio|positions?) )?(sub-?)?\w+:?"
    r"|totals? (account|portfolio|value|market value|assets|holdings|positions|investments)( value)?:?"
)
NOTE = re.compile(r"(?i)#.*|.*:( .*)?|sources?|notes?|disclaimer|quelle|(generated|exported|downloaded|as of)\b.*")
HEADING = re.compile(r"ETFS?|BONDS|FUNDS|STOCK|OTHER|TOTAL")
CURRENCY_NAME = re.compile(r"(?i)(\S+ ){0,2}(dollars?|euros?|pounds?|sterling|yen|francs?|kron[ae]r?|yuan|rupees?)")
CASH = re.compile(
    r"(?i)\W*((\w+ ){0,2}cash([\s_&:(,].*)?|cash\W*|pending activity|unsettled .*|margin (debit|balance|loan|credit).*|"
    r"(debit|credit) balance|accrued (interest|income|dividends?)|(net )?other assets.*|u\.?s\.? dollars?|"
    r"bargeld|barbestand|kontostand|verrechnungskonto|liquidit(ät|és?|à)|liquidez|esp[eè]ces|efectivo|contant(en)?|"
    r"现金|現金)"
)
SWEEP = re.compile(r"(?i)money ?(market|mkt|fund)|sweep|settlement fund|deposit|geldmarkt|\bcash\b|\bfdic\b")
SWEEP_TICKER = re.compile(r"[A-Z]{3}XX\**|\w+\*\*")
CURRENCY = re.compile(r"USD|EUR|GBP|CHF|JPY|CAD|AUD|HKD|NZD|SGD|CNY|INR|SEK|NOK|DKK|PLN|BRL|ZAR")
TICKER = re.compile(r"[A-Z0-9][A-Z0-9.\-/]{0,11}")
_CONTRACTS = re.compile(r"(?i)(.* )?(options?|futures?)|opt|fut|fop|forex|fx|cfds?|forwards?|swaps?")
_OPTION = re.compile(
    r"-?[A-Z.]{1,6}\d? *\d{6}[CP][\d.]+|\S+ \S*\d\S* \$?[\d.]+ (?i:[CP]|call|put)|\S+ [CP][\d.]+ \d\d[A-Z]{3}\d\d"
)
_OPTION_NAME = re.compile(r"(?i)(call|put) .*\$\d.*|.*\d (call|put)( \$[\d.,]+)?")
_SELLS = re.compile(
    r"(?i)\b(sell|sold|sale|sld|short|redemption|verkauf|verkoop|vente|venta|vendita|venda|sälj|продажа)\b"
    r"|^(s|ss|sl|stc|sto)$|卖|売"
)
_BUYS = re.compile(
    r"(?i)\b(buy|bought|purchased?|bot|cover|reinvest(ment|ed)?|kauf|sparplan|koop|aankoop|achat|compra|acquisto|köp|"
    r"покупка)\b|^(b|by|bc|bto|btc)$|买|買"
)
NOT_A_TRADE = re.compile(
    r"(?i)divid|interest|transfer|journal|split|merger|spin|deposit|withdraw|sweep|distribution|expir|conversion|"
    r"reorg|\bfee\b|\btax\b|cancel|reject|übertrag|buchung|lieferung"
)


def is_contract(asset: str, name: str, kind: str) -> bool:
    """Whether a row is an option, a future or the like, whose quantity is no count of shares."""
    return bool(_CONTRACTS.fullmatch(kind) or _OPTION.fullmatch(asset) or _OPTION_NAME.fullmatch(name))


def side(text: str) -> int:
    """1 for a purchase, -1 for a sale, and 0 for anything else. The first such word counts, as in "Buy short ETF"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", unicodedata.normalize("NFKC", text))
    if re.search(r"(?i)cancel|storno|(short|long).term", text[:20]):
        return 0
    found = [(match.start(), sign) for sign, words in ((1, _BUYS), (-1, _SELLS)) if (match := words.search(text))]
    event = NOT_A_TRADE.search(text)
    if not found or (event and event.start() < min(found)[0] and "reinvest" not in text.casefold()):
        return 0  # as in "Transfer of Best Buy"
    return min(found)[1]
