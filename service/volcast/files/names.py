"""The names that columns go by."""

import re
import unicodedata

_ALIASES = {
    "timestamp": "timestamp datetime dt ts t unix epoch unixtime unixtimestamp opentime starttime "
    "start begin windowstart tsevent timeperiodstart bartime",
    "date": "date day tradedate tradingday sessiondate session dtyyyymmdd datum fecha data "
    "日期 日付 дата",
    "time": "time timeofday minute hhmm hhmmss zeit uhrzeit heure hora 时间 時刻 время",
    "end_time": "closetime endtime end barend timeperiodend periodend timeclose",
    "symbol": "symbol ticker sym tradingsymbol tscode ric instrument pair security stock asset "
    "code symroot secid underlying name 代码 股票代码",
    "open": "open o first eroffnung erster ouverture apertura abertura 开盘 开盘价 始値",
    "high": "high h hi max hoch haut maximo maxima 最高 最高价 高値",
    "low": "low l lo min tief bas minimo minima 最低 最低价 安値",
    "close": "close c closelast last ltp schluss schlusskurs cloture dernier cierre ultimo "
    "fechamento 收盘 收盘价 終値 price mid",
    "adjusted_close": "adjclose adjustedclose closeadj closeadjusted adjusted",
    "volume": "volume tickvol tickvolume vol v totalvolume volumen 成交量 出来高",
    "realized_variance": "realizedvariance realisedvariance rv5 rv rv5min realizedvar rvar",
    "bipower_variation": "bipowervariation bpv5 bpv bv",
    "median_variance": "medianvariance medrv5 medrv",
    "downside_semivariance": "downsidesemivariance rsv rvn rsneg",
    "upside_semivariance": "upsidesemivariance rvp rspos",
    "quarticity": "quarticity realizedquarticity rq",
    "realized_range": "realizedrange",
    "last_hour_variance": "lasthourvariance",
    "intraday_return": "intradayreturn opentoclosereturn opentoclose",
    "close_return": "return closereturn logreturn returns logreturns ret logret dailyreturn",
    "split_ratio": "splitratio splitcoefficient splitfactor stocksplits split splits",
}
ROLES = tuple(_ALIASES)
STAMP_ROLES = ("timestamp", "date", "time", "end_time")
PRICE_ROLES = ("open", "high", "low", "close")

# With each name's rank: where two columns could fill a role, the name listed first wins.
_ROLE_OF = {
    alias: (role, rank)
    for role, aliases in _ALIASES.items()
    for rank, alias in enumerate(aliases.split())
}
_FILLERS = {"price", "px", "value", "bar", "rate", "local", "utc", "gmt", "et", "est", "ms", "ns"}
_NOT_A_PRICE = {"time", "date", "prev", "previous", "pre", "interest", "int", "change", "52", "to"}
_OF_PRICES = {"opening": "open", "closing": "close", "highest": "high", "lowest": "low"}


def role_of(name: str) -> tuple[str, int] | None:
    """The role of a column's name, and the name's rank in that role."""
    words = _words(re.sub(r"^\d+[a-z]?\. ", "", name))
    bracketless = _words(re.sub(r"\(.*\)|\[.*\]", "", name)) if not name.startswith("(") else []
    for each in (words, bracketless):
        for kept in (each, [_OF_PRICES.get(word, word) for word in each if word not in _FILLERS]):
            if found := _ROLE_OF.get("".join(kept)):
                return found
    return None


def qualified_role(name: str) -> tuple[str, str] | None:
    """The role and the qualifier in a name such as BidClose, AAPL.Open or mid_h."""
    if _NOT_A_PRICE.intersection(_words(name)):
        return None
    role = "(?P<role>(?i:open|high|low|close|volume))"
    for pattern in (
        rf"[\W_]*{role}[-_. ,'(]*(?P<rest>.+?)[')]*",
        rf"[(']*(?P<rest>.+?)[-_. ,']*{role}\W*",
        r"(?P<rest>bid|ask|mid)[_.](?P<role>[ohlc])",
    ):
        if found := re.fullmatch(pattern, name[:100]):
            return _ROLE_OF[found["role"].lower()][0], found["rest"]
    return None


def zone_in(name: str) -> str | None:
    """The zone that a name such as "Gmt time" or "Time (UTC+2)" declares."""
    found = re.search(r"(?i)(?<![a-z])(utc|gmt)([-+]\d\d?(:\d\d)?)?(?![a-z])", name)
    return found[0].upper() if found else None


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100])
    letters = unicodedata.normalize("NFKD", spaced).lower()
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
