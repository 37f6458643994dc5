"""One set of prices, saved in the ways that people save them; and files that must be refused."""

import bz2
import gzip
import lzma
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from datafeeds import DataError, load_by_asset, load_prices, load_rates, synthetic_market
from datafeeds.reading.cells import files, options

DATES = pd.DatetimeIndex(["2021-05-07", "2021-05-10", "2021-05-14", "2021-05-17"], name="date").as_unit("us")
CLEAN = pd.DataFrame({"Nestlé": [1234.5, 1240.25, np.nan, 1251.0], "NA": [9.5, 9.75, 9.25, 10.0]}, DATES)
CSV = CLEAN.to_csv()
LONG = CLEAN.rename_axis(columns="ticker").stack().dropna().rename("price").reset_index()


@pytest.fixture
def read(tmp_path):
    def load(content, name="prices.csv", **settings):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_prices(tmp_path / name, **settings)

    return load


def spelled(pattern, missing="", sep=",", marks=",."):
    write = lambda value: missing if np.isnan(value) else pattern.format(value).translate(str.maketrans(",.", marks))  # noqa: E731
    return CLEAN.map(write).to_csv(sep=sep)


VARIANTS = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {sep!r}": CLEAN.to_csv(sep=sep, na_rep="NaN") for sep in "\t;| "},
    **{f"missing {mark}": spelled("{}", mark) for mark in ("null", "#N/A", "n/a", "-", ".", "NA", "#N/A N/A", " ")},
    **{
        form: CLEAN.to_csv(date_format=form)
        for form in ("%d-%m-%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%a %d %b %Y", "%y-%m-%d")
    },
    "times": CLEAN.to_csv(date_format="%m/%d/%Y 4:00:00 PM"),
    "offsets": CLEAN.to_csv(date_format="%Y-%m-%dT00:00:00+09:00").replace("+09", "-04", 2),
    "German months": CLEAN.to_csv(date_format="%d. Mai %Y"),
    "day numbers": CLEAN.set_axis(pd.Index([44323, 44326, 44330, 44333], name="Date")).to_csv(),
    "German": spelled("{:,.2f} €", sep=";", marks=".,"),
    "French": spelled("{:,.2f}", sep=";", marks="\u202f,"),
    "Swiss": spelled("CHF {:,.2f}", marks="'."),
    "dollars": spelled("${:,.2f}"),
    "line ends": CSV.replace("\n", "\r"),
    "declared separator": "sep=;\r\n" + CLEAN.to_csv(sep=";", decimal=","),
    "titles and notes": "Prices, adjusted\nAs of,2024-01-05\n\n" + CSV + "\n,,\nSource: a vendor, 2024\nAverage,1,2\n",
    "blank rows and columns": "\n".join(f",{line},\n" for line in CSV.splitlines()),
    "newest first": CLEAN.iloc[::-1].to_csv(),
    "shuffled, with a repeat": CLEAN.iloc[[2, 0, 3, 1, 0]].to_csv(),
    "row numbers": CLEAN.reset_index().to_csv(),
    "no name over the dates": CSV.removeprefix("date,"),
    "repeated header": CLEAN.iloc[:2].to_csv() + CLEAN.iloc[2:].to_csv(),
    "second table": CSV + "\nAnnual\n" + "date,Nestlé,NA\n2021,1,2\n",
    "long": LONG.to_csv(index=False),
    "long, other names": LONG.set_axis(["WHEN", "WHAT", "HOW MUCH"], axis=1).iloc[:, [1, 2, 0]].to_csv(index=False),
    "two levels": pd.concat({"Open": CLEAN * 2, "Close": CLEAN}, axis=1).to_csv(),
    "two levels, by ticker": pd.concat({"Low": CLEAN / 2, "Close": CLEAN}, axis=1).swaplevel(axis=1).to_csv(),
    "joined names": CLEAN.add_suffix(" Adj Close").join(CLEAN.add_suffix(" Volume") * 7).to_csv(),
    **{module.__name__: module.compress(CSV.encode()) for module in (gzip, bz2, lzma)},
    "parquet": CLEAN.to_parquet(),
    "long parquet": LONG.to_parquet(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_saved_another_way_gives_the_same_prices(read, name):
    assert_frame_equal(read(VARIANTS[name]).prices, CLEAN)


def test_frames_workbooks_archives_and_folders(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame(["Cover"]).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Prices", startrow=2, startcol=1, na_rep="n/a")
    (tmp_path / "each").mkdir()
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for asset in CLEAN:
            text = pd.DataFrame({"Open": 1, "Close": CLEAN[asset].dropna(), "Volume": 5}).dropna().to_csv()
            (tmp_path / f"each/{asset}.csv").write_text(text)
            archive.writestr(f"{asset}.csv", text)
    frames = CLEAN, CLEAN.reset_index(), CLEAN.tz_localize("Asia/Tokyo"), LONG, LONG.set_index(["ticker", "date"])
    for source in (*frames, *(tmp_path / name for name in ("book.xlsx", "each", "each/*.csv", "all.zip"))):
        assert_frame_equal(load_prices(source).prices, CLEAN, check_like=True)


def test_tickers_that_spell_field_names_stay_assets(read):
    assert read("Date,LOW,OPEN,DIV,AAPL\n2021-05-07,1,2,3,4\n2021-05-10,1,2,3,4\n").assets == (
        "LOW",
        "OPEN",
        "DIV",
        "AAPL",
    )
    assert read("Date,2002,7203\n2021-05-07,1,2\n2021-05-10,1,2\n").assets == ("2002", "7203")


def rows(*values, header="date,A"):
    return header + "\n" + "".join(f"2021-05-{day},{value}\n" for day, value in enumerate(values, 17))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows(1, 2) + "2021-05-17,3\n", r"prices\.csv: A appears twice on 2021-05-17"),
        (rows("A,1", "A,2", header="date,ticker,close") + "2021-05-17,A,3", "A appears twice on 2021-05-17"),
        (rows(18, -37, 10), "A on 2021-05-18 is -37"),
        (rows(10, 0, 10), "A on 2021-05-18 is 0.*nonpositive"),
        (rows(1, "1O.5", 2), "row 3: A on 2021-05-18 is '1O.5'"),
        (rows(1, 2) + "2021-02-30,3", "'2021-02-30' is not a date"),
        (rows(1, 2) + "2O21-05-19,3", "row 4 has values"),
        ("date,A\n2O21-05-16,3\n2021-05-17,1\n2021-05-18,1", "2O21-05-16"),
        (rows("1,2", "1,234.5,2", header="date,A,B"), "no name in the header"),
        (rows("1,2", "3,4", header="date,A,A"), "more than one column is named A"),
        (rows(0.01, -0.02, 0.005), 'look like returns.*kind="returns"'),
        ("date,A\n01/02/2021,1\n02/02/2021,2\n", "ambiguous.*date_format.*%d/%m/%Y.*%m/%d/%Y"),
        ("date,A\n13/02/2021,1\n02/14/2021,2\n", "format of the others"),
        ("date,A\n2021-02-12,1\n13/02/2021,2\n", "more than one format"),
        ("date;A\n2021-05-17;1.234\n2021-05-18;1.250\n", "ambiguous.*decimal"),
        ("asset,2021-05-17,2021-05-18,2021-05-19\nA,1,2,3\n", "dates run across"),
        ("2021-05-17,1,2\n2021-05-18,1,2\n", "header"),
        ("", "empty"),
        ("<html>Too many requests</html>", "web page"),
        (gzip.compress(CSV.encode())[:-9], "cannot be read"),
        (CLEAN.to_parquet()[:-9], "Parquet"),
    ],
    ids=range(21),
)
def test_what_cannot_be_trusted_is_refused_with_its_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("date,A\n01/02/2021,1\n02/02/2021,2\n", date_format="%d/%m/%Y").dates[0] == pd.Timestamp("2021-02-01")
    assert read("date;A\n2021-05-17;1.234\n2021-05-18;1.250\n", decimal=",").prices.iat[0, 0] == 1234
    assert read(rows("10,1", "0,1", "10,1", header="date,A,B"), nonpositive="missing").prices["A"].isna().sum() == 1
    assert read(rows(1, 2, header="date,Сбер").encode("cp1251"), encoding="cp1251").assets == ("Сбер",)


def test_each_action_counts_once(read):
    def growth(text, header, **settings):
        return (read(rows(*text.split(), header=f"date,{header}"), **settings).prices.pct_change().iloc[1:, 0]).tolist()

    assert growth("100,0,1 50,0,2 49,1,1", "close,dividend,split") == pytest.approx([0, 0])
    assert growth("100,, 50,,2:1 49,1,", "Close,Dividends,Stock Splits") == pytest.approx([0, 0])
    assert growth("100,0 ,2 98,0", "close,dividend") == pytest.approx([0])
    assert growth("100,49,0 99,49,1", "close,adj close,dividend") == [0]
    assert growth("50,0,0 50,0,2 50,1,0", "Close,Dividends,Stock Splits") == [0, 0]
    assert growth("50,0,1 50,0,2 49,1,1", "close,dividend,split", adjusted=False) == pytest.approx([0, 0])
    with pytest.raises(DataError, match="adjusted=True"):
        growth("50,0,1 50,0,2 49,1,1", "close,dividend,split")
    assert "Split-sized jumps to check: A (-50% on 2021-05-18)." in read(rows(100, 50, 51)).warnings


def test_returns_keep_their_first_bar_and_are_told_from_prices(read):
    for text, kind in ((rows(0.1, -0.05), "returns"), (rows(10, -5), "percent"), (rows("10%", "(5%)"), "returns")):
        assert read(text, kind=kind).prices["A"].tolist() == pytest.approx([100, 110, 104.5])
    with pytest.raises(DataError, match="look like prices"):
        read(CSV, kind="returns")
    with pytest.raises(DataError, match="look like percentages"):
        read(rows(0.8, -0.6, 1.2), kind="returns")


@pytest.mark.parametrize(("frequency", "bars"), [("ME", 12), ("W", 52), ("D", 365), ("B", 252)])
def test_bars_a_year_follow_the_calendar(frequency, bars):
    assert (
        load_prices(pd.Series(1.0, pd.date_range("2020", periods=100, freq=frequency), name="A")).bars_per_year == bars
    )


def test_gaps_stale_runs_and_listings_are_reported():
    prices = synthetic_market(4, 60).prices.copy()
    prices.iloc[:5, 0], prices.iloc[-5:, 1], prices.iloc[9, 2], prices.iloc[20:35, 3] = (
        np.nan,
        np.nan,
        np.nan,
        prices.iat[20, 3],
    )
    found = [warning.partition(" (")[0] for warning in load_prices(prices).warnings]
    assert found == ["Listed late: A0", "Quotes end early: A1", "Gaps in the quotes: A2", "Stale prices: A3"]


def test_input_past_the_limits_is_refused(read, monkeypatch, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(options.MOST_BYTES + 1)
    with pytest.raises(DataError, match="limit of 512 MB"):
        load_prices(tmp_path / "huge.csv")
    monkeypatch.setattr(files, "MOST_BYTES", 2**20)
    with pytest.raises(DataError, match="larger than the limit"):
        read(gzip.compress(b"0" * 2**21))
    monkeypatch.setattr(options, "MOST_CELLS", 5)
    with pytest.raises(DataError, match="cells are more than the limit"):
        read(CLEAN.to_parquet())


def test_side_inputs_go_through_the_same_reader(tmp_path):
    texts = {
        "held": (
            "Holdings\n\nName;Ticker;Shares;Sector\nNestlé SA;NESN;1.200,5;Food\nNational;NA;30;Bank\nEnd of report\n"
        ),
        "rate": "DATE,DTB3\n2021-05-07,4.5\n2021-05-10,.\n",
        "flags": "date,NA,Nestlé\n2021-01-01,yes,FALSE\n2021-05-14,0,1\n",
        "rows": "date,ticker\n2021-01-01,NA\n2021-05-14,Nestlé\n",
        "spans": "ticker,start,end\nNA,2021-01-01,2021-05-10\nNestlé,2021-05-14,\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert load_by_asset(tmp_path / "held").loc["NESN"].tolist() == ["Nestlé SA", 1200.5, "Food"]
    assert load_rates(tmp_path / "rate").tolist() == [0.045]
    for name in ("flags", "rows", "spans"):
        members = load_prices(CLEAN, membership=tmp_path / name).membership
        assert members.to_dict("list") == {"Nestlé": [False, False, True, True], "NA": [True, True, False, False]}
    data = load_prices(CLEAN, benchmark="NA", exclude=["NA"], volume=CLEAN.iloc[:, ::-1] * 2)
    assert data.assets == ("Nestlé",) and data.benchmark.name == "NA" and data.volume.iat[0, 0] == 2469


def test_mangled_files_raise_only_our_own_error(read, tmp_path):
    chance, pool = random.Random(0), [text.encode() if isinstance(text, str) else text for text in VARIANTS.values()]
    pieces = [
        *(bytes([byte]) for byte in b'",;\n\t .-/:0919e%\0\xff'),
        b"date",
        b"close",
        b"ticker",
        b"1e999",
        b"split",
        b"",
    ]
    outcomes = set()
    for _ in range(600):
        data = bytearray(chance.choice(pool))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 12])] = chance.choice(pieces)
        for load in (
            lambda data=data: read(bytes(data), kind=chance.choice(["prices"] * 4 + ["percent"])),
            lambda: load_by_asset(tmp_path / "prices.csv"),
        ):
            try:
                outcomes.add(type(load()).__name__)
            except DataError:
                outcomes.add("refused")
    assert outcomes == {"MarketData", "DataFrame", "refused"}
