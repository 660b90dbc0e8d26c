import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import BarChart

import ruinlib as rl

CLEAN = "date,amount\n2024-01-31,1250.5\n2024-02-01,80\n2024-12-03,1234567.89\n"
EXPECTED = {
    "date": [pd.Timestamp(day) for day in ("2024-01-31", "2024-02-01", "2024-12-03")],
    "amount": [1250.5, 80, 1234567.89],
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, codec="utf-8", **options):
        (tmp_path / "claims.csv").write_bytes(content.encode(codec) if isinstance(content, str) else content)
        return rl.read_claims(tmp_path / "claims.csv", **options).to_dict("list")

    return write_and_read


def table(
    dates=("2024-01-31", "2024-02-01", "2024-12-03"),
    amounts=("1250.5", "80", "1234567.89"),
    header="date;amount",
):
    return header + "\n" + "".join(f"{day};{amount}\n" for day, amount in zip(dates, amounts, strict=True))


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, codec):
    assert (
        read(table(header="Schadentag;Höhe in €", amounts=["1250,5 €", "80 €", "1234567,89 €"]), codec)
        == EXPECTED
    )


@pytest.mark.parametrize(
    ("header", "codec"),
    [
        ("DATE;AMOUNT", "utf-8"),
        ("Дата;Сумма", "cp1251"),
        ("Päivä;Määrä", "cp1252"),
        ("発生日;支払額", "cp932"),
        ("", "utf-8"),
    ],
)
def test_headers_in_any_language_or_none(read, header, codec):
    assert read(table(header=header), codec) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", mark) for mark in (",", ";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,\n", ",,\n")),
        "Fire claims, 2024\n\n" + CLEAN,
        "Company;Example\nExported;2025-01-02\n" + table(),
        "sep=;\n" + table(),
        CLEAN.rstrip(),
        'id,amount,note,date\n7,1250.5,"a; b, c",2024-01-31\n3,80,Total loss,2024-02-01\n9,1234567.89,"x\ny",2024-12-03\n',
        ",date,amount\n0,2024-01-31,1250.5\n1,2024-02-01,80\n2,2024-12-03,1234567.89\n",
    ],
)
def test_layouts(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    "amounts",
    [
        ("1.250,50", "80,00", "1.234.567,89"),
        ("$1,250.50", "$80", "$1,234,567.89"),
        ("1\u00a0250,5 kr.", "80,- kr.", "1\u202f234\u202f567,89 kr."),
        ("CHF 1'250.50", "CHF 80.-", "CHF 1’234’567.89"),
        ("₹1,250.50", "₹80", "₹12,34,567.89"),
        ("１２５０.５", "٨٠", "1234567.89"),
        ("1.2505E+03", "+80", "1.23456789e6"),
    ],
)
def test_spellings_of_amounts(read, amounts):
    assert read(table(amounts=amounts)) == EXPECTED


@pytest.mark.parametrize(
    "dates",
    [
        ("31.01.2024", "1.2.2024", "03.12.2024"),
        ("1/31/24", "2/1/24", "12/3/24"),
        ("31-Jan-24", "01-Feb-24", "03-Dec-24"),
        ("January 31st, 2024", "Thursday, February 1, 2024", "Dec 3, 2024"),
        ("31 janvier 2024", "1er février 2024", "3. Dez. 2024"),
        ("2024-01-31T23:30:00-05:00", "2024/02/01 08:00", "2024年12月3日"),
        ("20240131", "20240201", "20241203"),
        ("45322", "45323", "45629"),
    ],
)
def test_spellings_of_dates(read, dates):
    assert read(table(dates=dates)) == EXPECTED


def test_one_column_with_decimal_commas(read):
    assert read("Betrag\n1,5\n20\n3,25\n") == {"amount": [1.5, 20, 3.25]}


@pytest.mark.parametrize(
    ("content", "message", "fix", "amounts"),
    [
        ("date,amount\n01/02/2024,5\n", "dayfirst=", {"dayfirst": True}, [5]),
        ("paid,reserve\n1.5,2.5\n", "amount=", {"amount": "RESERVE"}, [2.5]),
        ('amount\n"1,234"\n', "line 2.*decimal=", {"decimal": "."}, [1234]),
        ("amount\n1.234\n", "decimal=", {"decimal": "."}, [1.234]),
        ("from,to,amount\n2024-01-01,2024-01-02,5\n", "date=", {"date": "to"}, [5]),
        ("amount\nn/a\n1\n2\n", "line 2: 'n/a'", {"skip": [2]}, [1, 2]),
        ("amount\n1\n2.5m\n2\n", "line 3: '2.5m'", {"skip": [3]}, [1, 2]),
        ("amount\n1\n25¹\n", "line 3: '25¹'", {"skip": [3]}, [1]),
        ("amount\n1\n\n(7)\n", "line 4.*negative", {"skip": [4]}, [1]),
        ("id,amount\na,1\nb,\nc,2\n", "line 3.*missing", {"skip": [3]}, [1, 2]),
        ("id,amount\na,1\nb,2\nTotal,3\n", "line 4 is a total", {"skip": [4]}, [1, 2]),
        ("amount\n1\n2\n4\n7\n", "line 5 is the total", {"totals": False}, [1, 2, 4, 7]),
        ("id,amount\na,1\nb,1,250.5\n", "line 3 has more cells", {"skip": [3]}, [1]),
        (
            "date,amount\n2024-02-30,1\n2024-02-03,2\n2024-02-04,4\n",
            "line 2.*not a date",
            {"date": False},
            [1, 2, 4],
        ),
        ("amount\n$1\n€2\n", "several currencies", {"skip": [3]}, [1]),
        ("id;amount\na;1.5\nb;2,5\n", "line 2.*point.*line 3.*comma", {"skip": [3]}, [1.5]),
    ],
)
def test_what_is_unclear_is_named_with_its_remedy(read, content, message, fix, amounts):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **fix)["amount"] == amounts


@pytest.mark.parametrize(
    "content", ["", "date,amount\n", b"PK\x03\x04broken", b"\x89PNG\0\0\x01" * 9, 'a,b\n"x,1\ny,2\n']
)
def test_files_without_claims_are_refused(read, content):
    with pytest.raises(ValueError, match=r"claims\.csv"):
        read(content)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "claims.xlsx"
    for row in (
        ["Claims"],
        [],
        ["Date", "Amount"],
        [datetime.datetime(2024, 1, 2), 1.234],
        [datetime.date(2024, 1, 3), 7],
    ):
        book.active.append(row)
    book.save(path)
    assert rl.read_claims(path).to_dict("list") == {
        "date": list(pd.date_range("2024-01-02", periods=2)),
        "amount": [1.234, 7],
    }
    for spoiled in "#N/A", "=SUM(B4:B5)":
        book.active["B6"] = spoiled
        book.save(path)
        with pytest.raises(ValueError, match="line 6"):
            rl.read_claims(path)
    book.create_sheet("Other").append([3])
    book.save(path)
    with pytest.raises(ValueError, match="sheet="):
        rl.read_claims(path)
    assert rl.read_claims(path, sheet="Other")["amount"].tolist() == [3]


def test_a_file_above_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(301_000_000)
    with pytest.raises(ValueError, match="limit is 300 MB"):
        rl.read_claims(tmp_path / "huge.csv")


AMOUNTS, DAYS = [12500, 830, 46000], ["2021-01-15", "2021-02-13", "2021-03-22"]


def rows(header, *columns, mark=","):
    return "\n".join([header, *(mark.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        rows("Claim No,Paid to Date,Deductible", [101, 107, 112], AMOUNTS, [500, 250, 1000]),
        rows("paid_to_date,Sum insured", AMOUNTS, [1e5, 2e5, 1e5]),
        rows("Updated cost,Deaths", AMOUNTS, [5, 0, 1]),
        rows('"","Loss"', ['"1"', '"2"', '"3"'], AMOUNTS),
        rows('"","x"', ['"1"', '"2"', '"3"'], AMOUNTS),
        rows('"x"', ['"1"', '"2"', '"3"'], AMOUNTS, mark=" "),
        rows(",amount", [0, 1, 2], AMOUNTS),
        rows(",0", [0, 1, 2], AMOUNTS),
        rows("0", map(float, AMOUNTS)),
        rows('"","IDpol","ClaimAmount"', [1, 2, 3], [4417, 902113, 77120], AMOUNTS),
        rows(
            "PolicyID;Loss;ALAE;Limit;Censored",
            [4, 9, 7],
            AMOUNTS,
            [3, 2, 9],
            ["5e+05", "NA", "1e+06"],
            [0, 0, 1],
            mark=";",
        ),
        rows("Id   Loss", [1972, 1979, 1973], AMOUNTS, mark="   "),
        rows("Betrag", ["12 500", "830", "46 000"]),
        rows("Currency,Amount", ["EUR", "eur", "EUR"], AMOUNTS),
        rows("Original currency,Amount EUR", ["EUR", "JPY", "USD"], AMOUNTS),
        rows("Year,Amount", [2020, "n/a", 2021], AMOUNTS),
    ],
)
def test_the_amounts_are_told_from_what_stands_beside_them(read, content):
    assert read(content) == {"amount": AMOUNTS}


@pytest.mark.parametrize(
    ("heading", "cells", "first_days"),
    [
        ("Date of Loss", [20210115, 20210213, 20210322], DAYS),
        ("occurred", [20210115, 20210213, 20210322], DAYS),
        ("Loss Date", [44211, 44240, 44277.5], DAYS),
        ("DATE_PAID", [15012021, 13022021, 22032021], DAYS),
        ("Date", ["15JAN2021:00:00:00", "13FEB2021:10:30:00", "22MAR21:00:00"], DAYS),
        ("Date", ["15JAN2021", "13FEB2021", "22MAR2021"], DAYS),
        ("Date", ["99-01-15", "00-02-13", "21-03-22"], ["1999-01-15", "2000-02-13", "2021-03-22"]),
        ("Accident Year", [1990, 1991, 1988], ["1990", "1991", "1988"]),
        ("Date", [1990, 1991, 1988], ["1990", "1991", "1988"]),
        ("Month", [202101, 202102, 202103], ["2021-01", "2021-02", "2021-03"]),
        ("when", ["2021-01", "02/2021", "Mar 2021"], ["2021-01", "2021-02", "2021-03"]),
        ("Quarter", ["2021Q1", "Q2 2021", "2021-Q4"], ["2021-01", "2021-04", "2021-10"]),
    ],
)
def test_dates_that_look_like_numbers_or_name_only_a_period(read, heading, cells, first_days):
    assert read(rows(f"{heading},Amount", cells, AMOUNTS)) == {
        "date": list(map(pd.Timestamp, first_days)),
        "amount": AMOUNTS,
    }


@pytest.mark.parametrize(
    ("content", "message", "fix"),
    [
        (
            rows("Date,Amount", ["18-03-09", "19-11-27", "20-06-14"], AMOUNTS),
            "year first or last",
            {"yearfirst": True},
        ),
        (rows("Claim amount", ["12 500", "1 830", "46 000"]), "delimiter=", None),
        (rows("Paid this year,Reserve", AMOUNTS, [1, 7, 2]), "amount=", {"amount": 0}),
        (rows("Loss,Loss2012", AMOUNTS, [1, 7, 2]), "amount=", {"amount": "loss"}),
        (rows("0", AMOUNTS), "heading from pandas", {"skip": [1]}),
        (rows("Ccy,Amount", ["EUR", "JPY", "EUR"], AMOUNTS), "several currencies", {"keep": "Ccy"}),
        (rows("Unit,Amount", ["$", "€", "$"], AMOUNTS), "several currencies", {"keep": ["unit"]}),
    ],
)
def test_what_could_be_misread_is_asked(read, content, message, fix):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert fix is None or read(content, **fix)["amount"] == AMOUNTS


def test_the_answers_to_those_questions_are_followed(read):
    spaced, short = "Year Loss\n72 520\n73 800\n", rows("Date,Amount", ["18-03-09"], [5])
    assert read(spaced, delimiter=" ")["amount"] == [520, 800]
    assert read(spaced, delimiter=";")["amount"] == [72_520, 73_800]
    assert read(short, yearfirst=True)["date"] == [pd.Timestamp("2018-03-09")]
    assert read(short, dayfirst=True)["date"] == [pd.Timestamp("2009-03-18")]
    assert read("0\n4\n7\n", amount=0)["amount"] == [0, 4, 7]


def test_open_claims_are_named_at_once_and_accounted_for(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text(rows("Date,Close Amount", ["2015-05-21"] * 4000, [180, "-", "TBD", ""] * 1000))
    with pytest.raises(
        ValueError, match=r"3,000 cells .*'-', 'TBD', empty.* line 3, 4, 5, 7.*missing="
    ) as refusal:
        rl.read_claims(path)
    table = rl.read_claims(path, missing="drop", skip=[2])
    assert table["amount"].tolist() == [180] * 999
    assert table.attrs["left_out"] == {"skipped": (2,), "no amount": tuple(refusal.value.lines)}
    assert [table.attrs[key] for key in ("amount", "date", "dates_are")] == ["Close Amount", "Date", "days"]
    assert "999 of 4,000 rows" in table.attrs["summary"] and "3,000 left out" in table.attrs["summary"]
    path.write_text("amount\n1\n2.5m\n-\n")
    with pytest.raises(ValueError, match=r"'2\.5m' is not an amount"):
        rl.read_claims(path, missing="drop")


def test_kept_columns_filter_and_add_up(read):
    content = "Claim no;Line;Paid;Limit\n007;Motor;1.250,50;5000\n007;Motor;-250,50;5000\n7;Fire;80;\n8;Motor;(5);9000\n"
    table = pd.DataFrame(read(content, keep=["claim no", "Line", 3]))
    assert table[table["Line"] == "Motor"].groupby("Claim no")["amount"].sum().to_dict() == {
        "007": 1000,
        "8": -5,
    }
    assert table["Limit"].fillna(0).tolist() == [5000, 5000, 0, 9000]
    with pytest.raises(ValueError, match="keep must name one of"):
        read(content, keep=["Region"])


@pytest.mark.parametrize("content", ["", "\ufeff\r\n", ",,\n", "date,amount\n"])
def test_an_empty_file_is_told_so(read, content):
    with pytest.raises(ValueError, match="empty"):
        read(content)


def test_an_error_cell_and_the_1904_calendar_in_both_kinds_of_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "claims.xlsx"
    book.epoch = datetime.datetime(1904, 1, 1)
    for row in ["Loss Date", "Amount"], [42749, 1250.5], [None, "#N/A"], [42778, 830]:
        book.active.append(row)
    book.create_chartsheet("Chart", 0).add_chart(BarChart())
    book.save(path)
    for file in path, Path(__file__).with_name("errors-1904.xls"):
        with pytest.raises(ValueError, match="line 3: '#N/A'"):
            rl.read_claims(file)
        assert rl.read_claims(file, missing="drop").to_dict("list") == {
            "date": list(map(pd.Timestamp, DAYS[:2])),
            "amount": [1250.5, 830],
        }
