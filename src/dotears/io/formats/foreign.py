"""Sound files of a kind that is not read: what each is, and how to convert it."""

import json
from collections.abc import Iterable

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.opened import Given

_R_LOADERS = {
    ".rds": "readRDS({})",
    ".rda": "get(load({})[1])",
    ".rdata": "get(load({})[1])",
    ".qs": "qs::qread({})",
    ".h5seurat": "SeuratDisk::LoadH5Seurat({})",
}
# These need no package beyond the object's own.
_R_LINES = """
  x <- {}
  is_seurat <- inherits(x, "Seurat")
  counts <- if (is_seurat) SeuratObject::LayerData(x[["RNA"]], "counts") else
    SummarizedExperiment::assay(x, "counts")
  dir.create("screen")
  Matrix::writeMM(as(counts, "CsparseMatrix"), "screen/matrix.mtx")
  writeLines(rownames(counts), "screen/features.tsv")
  writeLines(colnames(counts), "screen/barcodes.tsv")
  write.csv(if (is_seurat) x[[]] else SummarizedExperiment::colData(x), "screen/cells.csv")
"""
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PK\x03\x04", b"7z\xbc\xaf")


def refusal(given: Given, formats: Iterable[str]) -> InputError:
    """Return the error for a file or folder that none of these formats matches."""
    path, start = given.path, given.start
    if endings := given.suffixes & _R_LOADERS.keys():
        lines = _R_LINES.format(_R_LOADERS[min(endings)].format(json.dumps(str(path), ensure_ascii=False)))
        return InputError(
            f"{path} holds an object of R, which only R can read. Convert it there:{lines}"
            "Then give the folder screen as the screen, and screen/cells.csv as `cell_table`."
        )
    if start.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        return InputError(f"{path} is a web page, not a screen: its download failed. Download it again.")
    if start.startswith(b"version https://git-lfs"):
        return InputError(f"{path} is only Git LFS's pointer to the screen. Fetch that with `git lfs pull`.")
    if given.suffixes & {".xlsx", ".xls", ".ods"}:
        return InputError(f"{path} is a workbook. Save the sheet as CSV.")
    if start.startswith(_PACKED) or ".tar" in given.suffixes:
        return InputError(f"{path} is compressed or an archive. Unpack it, and name what comes out.")
    if given.holds("barcode_idx", "feature_idx"):
        return InputError(
            f"{path} lists Cell Ranger's molecules. Use filtered_feature_bc_matrix.h5 beside it."
        )
    if given.holds("row_attrs", "col_attrs"):
        return InputError(f"{path} is a loom file. Convert it: `anndata.io.read_loom(...).write_h5ad(...)`.")
    inside = (
        given.store
        if given.store is not None
        else sorted(child.name for child in path.iterdir())
        if path.is_dir()
        else None
    )
    held = "" if inside is None else f" It holds {format_names(inside)}."
    cure = "Name the screen's file, or several as lanes." if path.is_dir() else "Convert it to .h5ad."
    return InputError(f"{path} is not {', nor '.join(formats)}.{held} {cure}")
