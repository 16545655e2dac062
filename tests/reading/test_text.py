import bz2
import gzip

import numpy as np
import pytest

from jaxdag import decoding
from tests.reading.helpers import assert_summarises, read, refusal, says, table

DATA = table()
CLEAN = DATA.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"


def with_cell(row, column, cell, frame=DATA):
    cells = frame.astype(object)
    cells.iloc[row, column] = cell
    return cells.to_csv(index=False)


SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": DATA.to_string(index=False),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": DATA.to_csv(index=False, decimal=","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "title": "Results, second run\n\n" + CLEAN,
    "title as wide as the header": "Study, wave, final\n" + CLEAN,
    "a long preamble": "".join(f"# line {line}, x\n" for line in range(500)) + CLEAN,
    "title with numbers": "Experiment,12,2024\n" + CLEAN,
    "settings": "Gain,1.5,2.5\nOffset,0.5,0.25\n\n" + CLEAN,
    "padded title": "Results,,\nn,30,\n,,\n" + CLEAN,
    "comments": '# made by "me, today\n# 1,2,3\n' + CLEAN + "# the end\n",
    "savetxt": "# " + CLEAN.replace(",", " "),
    "blank rows": "\n".join([HEADER, "", *ROWS[:5], ",,", " , , ", *ROWS[5:], ",,", ""]),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "delimiter after rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "delimiter after header": HEADER + ",\n" + BODY,
    "spaces": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "all quoted": DATA.to_csv(index=False, quoting=1),
    "pandas row names": DATA.to_csv(),
    "R row names": DATA.set_axis(range(1, 31)).to_csv(sep=" ", index_label=False, quoting=2),
    "saved twice by pandas": DATA.reset_index(names="Unnamed: 0").to_csv(),
    "text with line breaks": DATA.assign(note='a,\n"b"').to_csv(index=False),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "quick bzip2": bz2.compress(CLEAN.encode(), 1),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_gives_what_a_clean_one_does(write, content, small_blocks):
    study = read(write(content))
    assert study.variables == ["a", "b", "c"]
    assert_summarises(study, DATA)
    assert not says(study, "missing")


def test_a_clean_file_gives_no_warning(write):
    assert read(write(CLEAN)).notes == []


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "µg", "é"]),
        ("cp1251", ["Давление", "Температура", "Возраст"]),
        ("cp932", ["体重", "身長", "けつあつ"]),
    ],
)
def test_code_pages_are_read_and_named(write, encoding, names):
    study = read(write(CLEAN.replace(HEADER, ",".join(names)).encode(encoding)))
    assert study.variables == names
    assert says(study, "not UTF-8", "`encoding`")


def test_encoding_can_be_named(write):
    study = read(write(CLEAN.replace("a", "łąka").encode("cp1250")), encoding="cp1250")
    assert (study.variables[0], study.notes) == ("łąka", [])


def test_a_code_page_that_shows_only_late_in_the_file(write, monkeypatch):
    monkeypatch.setattr(decoding, "_HEAD", 64)
    content = DATA.assign(site=["Bern"] * 20 + ["Zürich"] * 10).to_csv(index=False).encode("cp1252")
    assert read(write(content), by="site").datasets == ["Bern", "Zürich"]


def test_one_bad_byte_does_not_garble_a_utf8_file(write):
    content = CLEAN.replace(HEADER, "é,ü,X").encode().replace(b"X", b"caf\xe9")
    assert "mostly UTF-8" in refusal(write(content))


@pytest.mark.parametrize("spelling", ["", "NA", "N/A", "NaN", "NULL", "#N/A", ".", "nan", " NA ", "Null"])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (17, 2)])
def test_rows_with_a_missing_value_are_dropped_and_counted(write, spelling, row, column):
    study = read(write(with_cell(row, column, spelling)))
    assert_summarises(study, DATA.drop(index=row))
    assert says(study, "1 of 30", repr("abc"[column]))


@pytest.mark.parametrize("row", [0, 1, 150, 399])
@pytest.mark.parametrize("word", ["oops", "<0.01", "#DIV/0!", "1,5", "True", "1_000"])
def test_a_stray_word_is_an_error_with_its_place(write, row, word, small_blocks):
    message = refusal(write("A title\n\n" + with_cell(row, 1, word, table(400))))
    assert f"data.csv, line {row + 4} (data row {row + 1}), column 'b': {word!r}" in message


def test_a_stray_word_outside_the_chosen_columns_is_no_matter(write):
    assert_summarises(read(write(with_cell(3, 1, "oops")), columns=["a", "c"]), DATA[["a", "c"]])


def test_measurements_are_never_dropped_as_text(write):
    data = table(600)
    assert "'<LOD'" in refusal(write(with_cell(slice(0, 20), 1, "<LOD")))
    assert "column 'b'" in refusal(write(with_cell(slice(0, 250), 1, "pending", data)))


def test_columns_that_start_empty_are_judged_by_the_rest(write):
    data = table(400).assign(note=[""] * 399 + ["checked"], unused="")
    study = read(write(with_cell(slice(0, 300), 1, "", data)))
    assert_summarises(study, table(400)[300:])
    assert says(study, "'note' (text)", "'unused' (empty)")


@pytest.mark.parametrize(
    ("delimiter", "separator", "mark"), [(",", ",", "."), (";", ".", ","), (";", "\u202f", ","), ("\t", "'", ".")]
)
def test_thousands_separators(write, delimiter, separator, mark):
    data = (DATA * 10**6).round() + 0.25
    cells = data.map(lambda value: f"{value:,.2f}".translate({44: separator, 46: mark}))
    assert_summarises(read(write(cells.to_csv(index=False, sep=delimiter))), data)


def test_an_ambiguous_mark_is_asked_about_or_stated(write):
    path = write("a\tb\n1,234\t7\n987\t2,500\n12,000\t30\n")
    assert "`decimal`" in refusal(path)
    assert_summarises(read(path, decimal="."), [[1234, 7], [987, 2500], [12000, 30]])
    assert_summarises(read(path, decimal=","), [[1.234, 7], [987, 2.5], [12, 30]])
    assert says(read(write("a;b\n1,234;7,125\n9,871;2,500\n3,000;1,001\n")), "read '1,001' as 1.001")


def test_a_mark_that_first_appears_late_is_not_guessed(write):
    rows = "".join(f"{7 * index % 11};{index % 13}\n" for index in range(500))
    assert "`decimal`" in refusal(write(f"a;b\n{rows}1.234;5\n"))


@pytest.mark.parametrize("columns", ["a", "ab", "abc"])
def test_a_file_with_no_header_keeps_its_first_row(write, columns):
    study = read(write(table(30, columns).to_csv(index=False, header=False)))
    assert_summarises(study, table(30, columns))
    assert says(study, "no header")


@pytest.mark.parametrize("names", [["0", "1", "2"], ["7157", "672", "1956"], ["a", "2", "3"]])
@pytest.mark.parametrize("index", [False, True])
def test_names_may_be_numbers(write, names, index):
    study = read(write(DATA.set_axis(names, axis=1).to_csv(index=index)))
    assert study.variables == names
    assert_summarises(study, DATA)


def test_marks_that_do_not_start_a_comment(write):
    study = read(write(DATA.assign(well=["#1", "#2"] * 15).iloc[:, ::-1].to_csv(index=False)), by="well")
    assert study.datasets == ["#1", "#2"]
    assert read(write("% CD4,b,c\n" + BODY)).variables[0] == "% CD4"


def test_a_file_that_is_mostly_gaps(write):
    assert_summarises(read(write(CLEAN + "NA,NA,NA\n" * 40)), DATA)


def test_header_settles_what_cannot_be_detected(write):
    assert read(write("0.5,1.5,2.5\n" + BODY), header=True).variables == ["0.5", "1.5", "2.5"]
    assert read(write("1,2,3\n" + BODY), header=False).sizes == [31]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("", "is empty"),
        ("a,b,c\n", "no rows"),
        ("a,b,a\n" + BODY, "duplicate column names: 'a'"),
        ("a,b, b\n" + BODY, "duplicate column names: 'b'"),
        ("a,b\n" + BODY, "the header has 2 names"),
        ("a,b,c,d\n" + BODY, "the header has 4 names"),
        (CLEAN + "1.5,2.5\n", "line 32"),
        (CLEAN + "1.5,2.5,3.5,4.5\n", "line 32"),
        (CLEAN + '1.5,"2.5,3.5\n1,2,3\n', "line 32: a quote"),
        (CLEAN + CLEAN, "line 32"),
        ("a,b,c\nmg,mg,kg\n" + BODY, "'mg' is not a number"),
        (DATA.rename(index=str).to_csv() + "Total,1,2,3\n", "summary"),
        (DATA.rename(index=str).to_csv() + "Mean,1,2,3\nSD,1,1,1\nn,30,30,30\n", "line 32 (data row 31) is called"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xlsx"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_broken_file_is_refused_by_name(write, content, phrase):
    message = refusal(write(content))
    assert "data.csv" in message
    assert phrase in message


def test_a_long_row_is_noticed_when_few_columns_are_read(write):
    content = table(30, "abcdefgh").to_csv(index=False) + "1,2,3,4,5,6,7,8,9\n"
    assert "line 32" in refusal(write(content), columns="a")


def test_a_line_past_the_limit(write, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE", 1000)
    assert "limit" in refusal(write("1," * 200_000))


def test_a_transposed_table_gets_a_hint_and_can_be_turned(write):
    data = table(30, ["TP53", "EGFR", "MYC"]).rename(index="c{}".format)
    path = write(data.T.to_csv(index_label="gene"))
    assert says(read(path), "transposed", "`transpose`")
    assert "`transpose`" in refusal(path, columns="TP53")
    for source in (path, data.T, data.T.reset_index(), data.to_numpy().T):
        study = read(source, transpose=True)
        assert study.variables == list(data.columns) or isinstance(source, np.ndarray)
        assert_summarises(study, data)


def test_a_turned_table_can_be_split(write):
    data = DATA.assign(donor=["007", "7"] * 15).rename(index="c{}".format)
    study = read(write(data.T.to_csv()), transpose=True, by="donor")
    assert study.datasets == ["007", "7"]
    assert_summarises(study, DATA[::2], DATA[1::2])


def test_rows_that_are_skipped_as_comments_are_reported(write):
    study = read(write(DATA.assign(well=["# 1", "B2"] * 15).iloc[:, ::-1].to_csv(index=False)), by="well")
    assert_summarises(study, DATA.iloc[1::2, ::-1])
    assert says(study, "skipped rows of numbers")
    assert read(write(CLEAN + "# checked, twice, today\n")).notes == []


def test_a_title_above_one_column_could_be_its_name(write):
    column = DATA[["a"]].to_csv(index=False)
    assert "'a' is not a number. Correct it; or, if it is the header" in refusal(write("My study\n" + column))
    for title in ("# My study\n", "My study\n\n"):
        assert read(write(title + column)).variables == ["a"]


def test_a_state_is_not_a_standard_deviation(write):
    assert_summarises(read(write(DATA.rename(index={28: "NY", 29: "SD"}).to_csv())), DATA)


def test_a_row_of_totals_with_no_name_is_noticed(write, small_blocks):
    data = table(300)
    data.iloc[5, 1] = np.nan
    content = data.to_csv(index=False) + "\n" + ",".join(map(str, data.sum())) + "\n"
    assert says(read(write(content)), "the last row is the sum")
    assert read(write((DATA - DATA.mean()).to_csv(index=False))).notes == []


def test_numeric_dates_and_identifiers_are_not_variables(write):
    shuffled = np.random.default_rng(0).permutation(30)
    data = DATA.assign(day=20240101 + shuffled, SUBJID=shuffled, rownames=shuffled, lipid=20240150 + shuffled)
    for source in (data, write(data.to_csv(index=False))):
        study = read(source)
        assert study.variables == ["a", "b", "c", "lipid"]
        assert says(study, "'day' (dates)", "'SUBJID', 'rownames' (identifier)")


def test_a_comment_as_wide_as_the_table_is_not_its_header(tmp_path):
    (tmp_path / "t.txt").write_text('# a comment\n"u" "v"\n"r1" 1.5 2.5\n"r2" 2.5 0.5\n"r3" 0.1 0.7\n')
    assert read(tmp_path / "t.txt").variables == ["u", "v"]
