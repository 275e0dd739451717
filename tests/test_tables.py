import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from pcov.config import Config
from pcov.theory.table import read_spectrum
from tests.helpers import LINEAR_TABLE

ROWS = [(0.001, 3870.25), (0.02, 24500.5), (0.5, 315.125), (10.0, 0.25)]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
LINE_ENDS = ["\n", "\r\n", "\r"]


def assert_reads(path, **keys):
    k, power = np.array(ROWS).T
    spectrum = read_spectrum(path, **keys)
    np.testing.assert_allclose(spectrum(k), power)
    np.testing.assert_allclose([spectrum.k_min, spectrum.k_max], k[[0, -1]])


@settings(max_examples=300)
@given(
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(LINE_ENDS),
    marks=st.sampled_from([(s, ".") for s in (" ", "\t", ",", ", ", ";")] + [(s, ",") for s in (";", "\t", "  ")]),
    number=st.sampled_from([str, "{:.6E}".format, lambda x: f"{x:.6E}".replace("E", "D")]),
    above=st.sampled_from([[], ["# z = 0, größer"], ["Run 3, 2024", "", "k{}P(k)"], ["% k{}P"]]),
    zero_row=st.booleans(),
    descending=st.booleans(),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, encoding, line_end, marks, number, above, zero_row, descending
):
    (separator, decimal), rows = marks, [(0.0, 0.0)] * zero_row + ROWS
    lines = [separator.join(number(x).replace(".", decimal) for x in row) for row in rows[:: -1 if descending else 1]]
    path = tmp_path_factory.getbasetemp() / "table.txt"
    path.write_bytes(line_end.join([line.format(separator) for line in above] + lines + [""]).encode(encoding))
    assert_reads(path)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",k,P", "{i},{k},{p}"),
        ("P (Mpc/h)^3;k (h/Mpc)", "{p};{k};;"),
        ('"k","P"', '"{k}","{p:,}"'),
        (";k;P", ";{k};{p}"),
        ("", "{k} {p} {i}  # note"),
        ("k,P,remark\nh/Mpc,(Mpc/h)^3,", "{k},{p},row {i}"),
    ],
)
def test_spreadsheet_layouts(tmp_path, header, row):
    (tmp_path / "t").write_text("\n".join([header] + [row.format(i=i, k=k, p=p) for i, (k, p) in enumerate(ROWS)]))
    assert_reads(tmp_path / "t")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.1 5\n0.2 oops\n0.3 4\n", "line 2"),
        ("0.1 5\n0.2 4\n0.3\n", "line 3"),
        ("k,P\nn/a,5.5\n0.2,4\n0.3,3\n", "line 2"),
        ("0.1 5\n0.2 -4\n", "positive"),
        ("0.1 5\n0.2 nan\n", "finite"),
        ("0.1 5\n0.2 4\n0.1 5\n0.3 3\n", "turns back"),
        ("1,000;2,500\n2,000;1,500\n", "decimal mark"),
        ("0 0.1 5\n1 0.2 4\n2 0.3 3\n", "not clear"),
        ("# k [1/Mpc]  P [Mpc^3]\n0.1 5\n0.2 4\n", "1/Mpc"),
        ("", "no rows"),
        ("PK\x03\x04\0\0\0binary data", "not a text file"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, words):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(pcov.PcovError, match=rf"t\.txt.*{words}"):
        read_spectrum(tmp_path / "t.txt")


def test_a_table_in_megaparsecs_gives_the_same_covariance(project):
    project.pcov("run").succeeded()
    expected = project.covariance().total
    np.savetxt(project.folder / "mpc.txt", np.loadtxt(LINEAR_TABLE) * [0.7, 0.7**-3], header="k [1/Mpc]  P")
    project.set(theory={"linear_power": {"path": "mpc.txt", "units": "Mpc", "h": 0.7}}).pcov("fit").succeeded()
    np.testing.assert_allclose(project.covariance().total, expected)


def test_a_table_for_another_redshift_is_refused(project):
    np.savetxt(project.folder / "pk.dat", np.loadtxt(LINEAR_TABLE), header="Matter power spectrum P(k) at redshift z=1")
    project.set(theory={"linear_power": "pk.dat"}).pcov("run").refused("pk.dat is for z = 1")


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", LINE_ENDS)
def test_a_configuration_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    text = line_end.join(["# für Quijote", "[input]", 'paths = "a/*.npy"', 'assignment = "cic"', ""])
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    config = Config.load(tmp_path / "c.toml")
    assert (config.input.paths, config.input.assignment) == (["a/*.npy"], "CIC")
