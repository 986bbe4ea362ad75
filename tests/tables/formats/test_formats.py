"""What is peculiar to each type of file."""

import bz2
import datetime
import gzip
import lzma
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from python_calamine import CalamineWorkbook

from pvrf_sim import InputError
from pvrf_sim.basics.errors import DataWarning
from pvrf_sim.tables.formats.xlsx_rewriting import readable_workbook
from pvrf_sim.tables.table import MAX_BYTES
from tests.analysis.support import FIXTURES, TEXT, TRIAL, assert_is_the_trial, loaded

HEADER, *LINES = TEXT.splitlines()
BASELINE = ["age", "nodes", "centre"]
RDS, WORKSPACE = FIXTURES / "trial.rds", FIXTURES / "workspace.RData"


zstd = partial(pa.compress, codec="zstd", asbytes=True)
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zst": zstd}


@pytest.mark.parametrize("ending", PACKERS)
def test_a_packed_file_is_read_by_its_inner_ending(ending, tmp_path):
    packed = PACKERS[ending]((FIXTURES / "trial.sas7bdat").read_bytes())
    (path := tmp_path / f"trial.sas7bdat.{ending}").write_bytes(packed)
    assert_is_the_trial(loaded(path))
    for damaged in (packed[:-40], packed[:30] + bytes(50) + packed[80:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cannot be read"):
            loaded(path)


def test_a_zip_file_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "export.zip", "w") as archive:
        archive.writestr("study/trial.csv", TEXT)
        archive.writestr("__MACOSX/._trial.csv", "")
    assert_is_the_trial(loaded(path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", TEXT)
    with pytest.raises(InputError, match="holds 2 files"):
        loaded(path)


def test_zstd_is_read_as_r_and_pzstd_write_it(tmp_path):
    (path := tmp_path / "trial.rds").write_bytes(zstd(gzip.decompress(RDS.read_bytes())))
    assert_is_the_trial(loaded(path))
    (path := tmp_path / "all.RData").write_bytes(zstd(lzma.decompress(WORKSPACE.read_bytes())))
    assert_is_the_trial(loaded(path, covariates=BASELINE))
    frames = [b"\x50\x2a\x4d\x18\4\0\0\0size", zstd(TEXT.encode()[:500]), zstd(TEXT.encode()[500:])]
    (path := tmp_path / "trial.csv.zst").write_bytes(b"".join(frames))
    assert_is_the_trial(loaded(path))


def test_a_packed_file_may_lie_in_an_archive_but_not_without_end(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "export.zip", "w") as archive:
        archive.writestr("trial.sas7bdat.zst", zstd((FIXTURES / "trial.sas7bdat").read_bytes()))
    assert_is_the_trial(loaded(path))
    path.write_bytes(zstd(zstd(path.read_bytes())))
    with pytest.raises(InputError, match="packed more than 3 times"):
        loaded(path)


@pytest.mark.parametrize("layers", [["gz"], ["zst"], ["gz", "zst"]])
def test_the_size_limit_holds_for_what_a_file_unpacks_to(layers, tmp_path):
    packed = PACKERS[layers[0]](bytes(2**20)) * (MAX_BYTES >> 19)
    for ending in layers[1:]:
        packed = PACKERS[ending](packed)
    (path := tmp_path / "big.rds").write_bytes(packed)
    with pytest.raises(InputError, match="unpacked, is larger than the limit"):
        loaded(path)


def test_r_files_give_the_trial():
    assert_is_the_trial(loaded(RDS))
    assert_is_the_trial(loaded(WORKSPACE, covariates=BASELINE))
    assert_is_the_trial(loaded(WORKSPACE, covariates=BASELINE, event="outcome.status"))


@pytest.mark.parametrize("time", [{"time": "followed"}, {"time": "seen", "start": "entered"}])
def test_r_columns_keep_their_classes(time):
    cohort = loaded(WORKSPACE, incomplete="keep", id="row.names", **time)
    assert cohort.time == pytest.approx(TRIAL["months"])
    assert list(cohort.X) == ["arm", *BASELINE, "grade", "smoker"]
    assert list(cohort.X["grade"].cat.categories) == ["low", "mid", "high"]
    assert cohort.missing == {"age": 2, "grade": 20, "smoker": 20}
    assert (cohort.ids[0], cohort.left_out["notes"]) == ("p80", "lists or records")


def test_an_r_file_that_is_cut_short_or_lacks_the_table_is_refused(tmp_path):
    whole = gzip.decompress(RDS.read_bytes())
    (path := tmp_path / "cut.rds").write_bytes(whole[:900])
    with pytest.raises(InputError, match="not a whole R data file"):
        loaded(path)
    with pytest.raises(InputError, match=r"no data frame 'fit'.*sites, typed"):
        loaded(WORKSPACE, sheet="fit")


def test_row_names_are_no_covariate_and_doubtful_ones_are_pointed_out(tmp_path):
    path = tmp_path / "table.txt"
    TRIAL.set_axis(range(1, 81)).to_csv(path, sep="\t", index_label=False)
    assert_is_the_trial(loaded(path))
    TRIAL.set_axis(np.arange(80) * 7919 % 9973).to_csv(path, sep=";", index_label=False)
    with pytest.warns(DataWarning, match="taken as R's row name"):
        assert_is_the_trial(loaded(path))


def test_a_portals_comment_lines_may_repeat_the_names(tmp_path):
    lines = ["#" + "id," + HEADER, "#1,1,1,1,1,1,1", "id," + HEADER]
    lines += [f"T-{number},{line}" for number, line in enumerate(LINES)] + ["# 80 rows"]
    (path := tmp_path / "portal.csv").write_text("\n".join(lines), encoding="utf-8")
    assert_is_the_trial(loaded(path))


def test_a_named_index_is_a_column(tmp_path):
    TRIAL.set_index(["arm", "age"]).to_parquet(path := tmp_path / "indexed.parquet")
    assert_is_the_trial(loaded(path))
    TRIAL.rename_axis("no").to_parquet(path)
    assert loaded(path, id="no").ids[:2].tolist() == ["0", "1"]
    frame = TRIAL.assign(ward=TRIAL.index % 3).set_index(["ward", "arm"])
    assert_is_the_trial(loaded(frame))


def test_an_impossible_date_matters_only_in_a_column_that_is_used(tmp_path):
    days = np.where(TRIAL.index == 4, 2_000_000_000, 18000 + 3 * TRIAL.index)
    table = pa.Table.from_pandas(TRIAL.assign(end=datetime.date(2024, 1, 1)))
    table = table.append_column("visit", pa.array(days.astype("int32"), pa.date32()))
    pq.write_table(table, parquet := tmp_path / "dates.parquet")
    formats = {"visit": "DATE11", "end": "EDATE10"}
    seconds = TRIAL.assign(visit=(days + 141428) * 86400.0, end=(19723 + 141428) * 86400.0)
    pyreadstat.write_sav(seconds, sav := tmp_path / "dates.sav", variable_format=formats)
    for path in (parquet, sav):
        assert_is_the_trial(loaded(path))
        with pytest.raises(InputError, match=r"row 5, column 'visit': .* is not a date"):
            loaded(path, start="visit", time="end")
        assert (
            loaded(path, start="visit", time="end", missing="9999-12-31").time[0] == 19723 - 18000
        )


@pytest.mark.parametrize("write", ["write_dta", "write_sav", "write_xport"])
def test_each_programs_dates_have_their_own_origin(write, tmp_path):
    noon = [datetime.datetime(2020, 3, 1, 12) + datetime.timedelta(day) for day in range(80)]
    table = TRIAL.assign(entry="28.02.2020", months=noon)
    getattr(pyreadstat, write)(table, path := tmp_path / f"dates.{write[6:].replace('ort', 't')}")
    assert loaded(path, start="entry").time[:2].tolist() == [2.5, 3.5]


def test_windows_bytes_in_a_sas_label_leave_utf8_cells_alone(tmp_path):
    pyreadstat.write_xport(TRIAL, path := tmp_path / "a.xpt", column_labels={"age": "Alter_J"})
    path.write_bytes(path.read_bytes().replace(b"Alter_J", b"Alter\xb0J"))
    assert_is_the_trial(loaded(path))
    path.write_bytes(path.read_bytes().replace("Köln".encode(), "Köln ".encode("cp1252")))
    with pytest.warns(DataWarning, match="Windows-1252.*--encoding"):
        assert_is_the_trial(loaded(path))


def test_stray_cells_take_no_memory_and_rows_keep_their_numbers(tmp_path):
    path = tmp_path / "stray.xlsx"
    TRIAL.to_excel(path, index=False, startrow=4, startcol=27)
    book = openpyxl.load_workbook(path)
    book.active["XFD900000"] = "checked"
    book.active["B700"].fill = openpyxl.styles.PatternFill("solid", "FF0000")
    scattered = book.create_sheet("Notes")
    for place in range(1, 4600):
        scattered.cell(200 * place, 3 * place, place)
    book.save(path)
    closed = CalamineWorkbook.from_filelike(readable_workbook(path)[0])
    sizes = [closed.get_sheet_by_index(place).end for place in (0, 1)]
    assert sizes == [(81, 6), (100, 4598)]
    cohort = loaded(path)
    assert_is_the_trial(cohort)
    assert (cohort.X.index[0], cohort.excluded_rows[-1]) == (6, 900000)
    with pytest.raises(InputError, match="past the limit"):
        loaded(path, sheet="Notes")
