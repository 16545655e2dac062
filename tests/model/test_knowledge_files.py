import subprocess
import sys

import pytest

from jaxdag import DataError, JaxdagWarning, Knowledge

TOML = """# What we know
tiers = [["âge", "dose"], ["gene_*"]]
forbidden = [["âge", "dose"]]
required = [["dose", "gene_a"]]
"""
TETRAD = """/knowledge
addtemporal
// What we know
2  gene_*
1	âge dose

forbiddirect
âge dose

requiredirect
dose gene_a
"""
EXPECTED = Knowledge([["âge", "dose"], ["gene_*"]], [("âge", "dose")], [("dose", "gene_a")])


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "knowledge.txt").write_bytes(text.encode(encoding))
        return Knowledge.from_file(tmp_path / "knowledge.txt")

    return write_and_read


@pytest.mark.parametrize("text", [TOML, TETRAD, TETRAD.removeprefix("/knowledge\n")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_both_formats_as_editors_save_them(read, text, encoding, line_end):
    assert read(text.replace("\n", line_end), encoding) == EXPECTED


def test_a_guessed_encoding_is_announced(read):
    with pytest.warns(JaxdagWarning, match="not UTF-8"):
        assert read(TOML, "cp1252") == EXPECTED


def test_interventions(read):
    assert read('[interventions]\n101 = ["a"]\n"ko.1" = "b"').interventions == {"101": ("a",), "ko.1": ("b",)}


def test_marks_on_tetrad_tiers(read):
    knowledge = read("/knowledge\naddtemporal\n0*- a b\n1 c\n2* x*\n3\n")
    assert knowledge.tiers == (("a", "b"), ("c",), ("x*",))
    assert set(knowledge.forbidden) == {("a", "b"), ("b", "a"), ("a", "x*"), ("b", "x*"), ("x*", "x*")}


def test_tetrad_groups_and_names_with_spaces(read):
    text = '/knowledge comma\naddtemporal\n1 blood pressure, "a, b"\nFORBIDDENGROUP\na, b\nb\nrequiredgroup\nc\nd, e f'
    assert read(text) == Knowledge([["blood pressure", "a, b"]], [("a", "b")], [("c", "d"), ("c", "e f")])
    assert read('requiredirect\n"blood pressure" stroke').required == (("blood pressure", "stroke"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("tiers = [[a, b]]", "not valid TOML.*line 1.*need quotes"),
        ('tier = [["a"]]', "Did you mean 'tiers'"),
        ('required = ["a", "b"]', r"\(source, target\) pairs"),
        ('[interventions]\nko = ["a"]\ntiers = [["a"], ["b"]]', "above"),
        ('[interventions]\nko.1 = ["a"]', "quotes"),
        ("/knowledge\naddtemporl\n1 a", "line 2.*Did you mean 'addtemporal'"),
        ("/knowledge\naddtemporal\n1 a\nforbidirect\na b", "line 4.*Did you mean 'forbiddirect'"),
        ("/knowledge\nrequiredirect\na b c", "line 3.*two names"),
        ("/knowledge\nforbiddengroup\na b", "targets are missing"),
        ("/knowledge\ntierstructure time\n1 a", "one set of tiers"),
        ("PK\x03\x04\0\0" + "workbook" * 9, "not plain text"),
    ],
)
def test_a_bad_file_is_refused_by_name(read, text, message):
    with pytest.raises(DataError, match=f"knowledge.txt.*{message}"):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match="no knowledge file"):
        Knowledge.from_file(tmp_path / "absent.toml")


def test_reading_does_not_start_jax(tmp_path):
    (tmp_path / "k.toml").write_text(TOML, "utf-8")
    code = "import sys, jaxdag; jaxdag.Knowledge.from_file('k.toml'); print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == "False"
