import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcov
from pcov.formats.matrices.any_matrix import read_matrix
from pcov.formats.text.power_table import read_k_and_power, read_spectrum
from pcov.sources.registry import load_config
from tests.support.helpers import LINEAR_TABLE

ROWS = [(0.001, 3870.25), (0.02, 24500.5), (0.5, 315.125), (10.0, 0.25)]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]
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
        ("k,P\n0.1,5\n#N/A,4\n0.3,3\n", "line 3"),
        ("#N/A,#N/A\n0.2,4\n0.3,3\n", "line 1"),
        ("0.1 5\n0.2 -4\n", "positive"),
        ("0.1 5\n0.2 nan\n", "finite"),
        ("0.1 5\n0.2 4\n0.1 5\n0.3 3\n", "turns back"),
        ("1,000;2,500\n2,000;1,500\n", "decimal mark"),
        ("0 0.1 5\n1 0.2 4\n2 0.3 3\n", "not clear"),
        ("# k [1/Mpc]  P [Mpc^3]\n0.1 5\n0.2 4\n", "1/Mpc"),
        ("k,P_nl,P_lin\n0.1,5,\n0.2,4,\n", "only non-linear"),
        ("", "no rows"),
        ("PK\x03\x04\0\0\0binary data", "not a text file"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, words):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(pcov.PcovError, match=rf"t\.txt.*{words}"):
        read_spectrum(tmp_path / "t.txt")


@pytest.mark.parametrize(("remark", "encoding"), [("спектр мощности", "cp1251"), ("パワースペクトル", "shift_jis")])
def test_a_remark_may_be_in_any_code_page(tmp_path, remark, encoding):
    (tmp_path / "t").write_bytes("\n".join([f"# {remark}"] + [f"{k} {p}" for k, p in ROWS]).encode(encoding))
    assert_reads(tmp_path / "t")


@pytest.mark.parametrize("read", [read_spectrum, pcov.read_catalogue, read_matrix])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_is_refused_with_that_cause(tmp_path, read, encoding):
    (tmp_path / "t").write_bytes("\n".join(f"{k} {p}" for k, p in ROWS).encode(encoding))
    with pytest.raises(pcov.PcovError, match="byte-order mark"):
        read(tmp_path / "t")


def test_a_table_in_megaparsecs_gives_the_same_covariance(project, undrawn):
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
    config = load_config(tmp_path / "c.toml")
    assert (config.input.paths, config.input.assignment) == (["a/*.npy"], "CIC")


K, LINEAR = np.array(ROWS).T
NON_LINEAR = LINEAR * (1 + (K / 0.3) ** 2)


def table(path, header, *columns, delimiter=" "):
    np.savetxt(path, np.c_[K, *columns], header=header, delimiter=delimiter)
    return path


@given(
    names=st.sampled_from(
        [
            ("P_lin", "P_nonlin"),
            ("Plin", "Pnl"),
            ("pk_lin", "pk_halofit"),
            ("linear", "non-linear"),
            ("P", "P_NL"),
            ("P_L(k)", "P(k)"),
            ("P_lin [(Mpc/h)^3]", "P_nl [(Mpc/h)^3]"),
            ("P (linear)", "P (nonlinear)"),
        ]
    ),
    order=st.permutations(range(3)),
    gaps=st.sampled_from([(" ", " "), (",", ","), (", ", " "), ("\t", "\t"), ("   ", " ")]),
    below=st.sampled_from(["", "\n-------", "\nh/Mpc (Mpc/h)^3", "\n0.0 1.5 1.5 1.5"]),
)
@settings(max_examples=150)
def test_the_wanted_power_is_taken_from_several(tmp_path_factory, names, order, gaps, below):
    names, columns = [*names, "P_nl_err"], [LINEAR, NON_LINEAR, NON_LINEAR / 10]
    header = gaps[0].join(["k", *(names[i] for i in order)]) + below
    path = table(tmp_path_factory.getbasetemp() / "two.txt", header, *(columns[i] for i in order), delimiter=gaps[1])
    np.testing.assert_allclose(read_spectrum(path)(K), LINEAR)
    np.testing.assert_allclose(read_spectrum(path, linear=False)(K), NON_LINEAR)
    np.testing.assert_allclose(read_k_and_power(path)[1], NON_LINEAR)


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        ("k P_mm P_cb", [LINEAR, 1.01 * LINEAR], "P_mm, P_cb"),
        ("k P_lin(z=0) P_lin(z=1)", [LINEAR, LINEAR / 3], "several power columns"),
        ("k P_nl", [NON_LINEAR], "only non-linear"),
        ("", [NON_LINEAR, LINEAR], "unnamed columns"),
        ("with k in 1/Mpc elsewhere\n1:k (h/Mpc)  2:d_b  3:d_cdm", [-LINEAR, -LINEAR], "transfer functions"),
        ("k/h CDM baryon photon nu total", [LINEAR] * 5, "transfer functions"),
        ("k T(k)", [1 / (1 + K)], "transfer functions"),
    ],
)
def test_a_table_without_one_linear_spectrum_is_refused(tmp_path, header, columns, words):
    with pytest.raises(pcov.PcovError, match=rf"t\.txt.*{words}"):
        read_spectrum(table(tmp_path / "t.txt", header, *columns))


def test_a_bare_transfer_function_is_known_by_its_values(tmp_path):
    k = np.geomspace(1e-4, 10, 50)
    np.savetxt(tmp_path / "t.txt", np.c_[k, 1 / (1 + (k / 0.02) ** 2)])
    with pytest.raises(pcov.PcovError, match="transfer functions"):
        read_spectrum(tmp_path / "t.txt")


@pytest.mark.parametrize(
    ("header", "others"),
    [
        ("", [NON_LINEAR]),
        ("CDM spectrum", []),
        ("k P P_nowiggle", [1.02 * LINEAR]),
        ("from the transfer function of Eisenstein and Hu", []),
        ("CLASS works with k in 1/Mpc\nk [h/Mpc] P [(Mpc/h)^3]", []),
    ],
)
def test_other_columns_and_remarks_do_not_hide_a_linear_spectrum(tmp_path, header, others):
    assert_reads(table(tmp_path / "t.txt", header, LINEAR, *others))


def test_the_latin_hypercubes_table_takes_its_normalisation(tmp_path):
    (folder := tmp_path / "latin_hypercube/7").mkdir(parents=True)
    path = table(folder / "Pk_mm_z=0.000.txt", "", LINEAR / 1.25)
    with pytest.raises(pcov.PcovError, match=r"Normfac\.txt"):
        read_spectrum(path)
    (folder / "Normfac.txt").write_text("1.25")
    assert_reads(path)
    assert read_spectrum(path).redshift == 0
    assert_reads(table(folder / "Pk_m_z=0.txt", "", LINEAR))


def test_text_past_the_limits_is_refused(tmp_path):
    with (path := tmp_path / "t.txt").open("wb") as file:
        file.truncate(2 * 10**9)
    for read in (read_spectrum, load_config):
        with pytest.raises(pcov.PcovError, match="limit of 10 MB"):
            read(path)
    for text in ("1;2\n" * 200_001, "1;" * 1_000_001, "\r" * 10**6):
        path.write_text(text)
        with pytest.raises(pcov.PcovError, match="200,000 lines and 1,000,000 numbers"):
            read_spectrum(path)


def test_a_link_to_no_table_names_its_target(tmp_path):
    (tmp_path / "t.txt").symlink_to("gone.txt")
    with pytest.raises(pcov.PcovError, match=r"t\.txt is a link to .*gone\.txt"):
        read_spectrum(tmp_path / "t.txt")
