"""The file format of a saved network: an `.npz` of arrays and a JSON description.

Version 1 holds a square matrix. Version 2 holds perturbations × genes and log odds, and only the pairs that
say something. Version 3 adds the measured effects, groups, shares and programmes. A network is written in the
oldest version that holds it, which more programs can read.
"""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from dotears._support.errors import InputError
from dotears.core.description import checked_description, describe

FORMAT = "dotears network"
FORMAT_VERSION = 3
MOST_PAIRS_KEPT_WHOLE = 4_000_000  # a larger network is stored without its negligible pairs
NEGLIGIBLE = 0.001  # as a probability
_DESCRIBED = ("method", "weighted", "direct", "simulated", "parameters", "details")
_SINCE_VERSION_3 = ("effects", "shares", "programme_scores")
_NOT_STORED = {"weights": 0, "log_odds": -np.inf, "effects": np.nan}  # what a pair that was left out reads as


def encode(fields: Mapping[str, Any]) -> bytes:
    """Return the content of the `.npz` for the fields of a `Network`."""
    weights = fields["weights"]
    described = {"genes": list(weights.columns), **{name: fields[name] for name in _DESCRIBED}}
    is_newest = bool(fields["groups"]) or any(fields[name] is not None for name in _SINCE_VERSION_3)
    if fields["log_odds"] is None and weights.index.equals(weights.columns) and not is_newest:
        version, arrays = 1, {"weights": weights.to_numpy()}
    else:
        described["perturbations"] = list(weights.index)
        described["has_log_odds"] = fields["log_odds"] is not None
        version, arrays = 3 if is_newest else 2, _pairs(fields)
    if is_newest:
        described["groups"] = fields["groups"]
        described |= {f"has_{name}": fields[name] is not None for name in ("effects", "shares")}
    if fields["shares"] is not None:
        arrays["shares"] = fields["shares"][weights.index].to_numpy()
    if (scores := fields["programme_scores"]) is not None:
        described["programmes"] = list(scores.columns)
        arrays["programme_scores"] = scores.loc[weights.index].to_numpy()
        arrays["programme_loadings"] = (
            fields["programme_loadings"].loc[scores.columns, weights.columns].to_numpy()
        )
    content = io.BytesIO()
    np.savez_compressed(
        content,
        description=np.frombuffer(describe(FORMAT, version, described).encode(), dtype=np.uint8),
        **arrays,
        knockdown_shifts=fields["knockdown_shifts"].to_numpy(),
    )
    return content.getvalue()


def read(path: str | Path) -> dict[str, Any]:
    """Return the fields of the `Network` in a file of any version."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            return _fields(archive, path)
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read. Check its permissions.") from None
    except Exception as error:  # zipfile, its codecs and NumPy raise nearly every kind for a damaged file
        raise InputError(
            f"{path} is not a saved network, or is damaged ({error}). Give a file that `Network.save` wrote."
        ) from None


def _pairs(fields: Mapping[str, Any]) -> dict[str, Any]:
    matrices = {name: fields[name].to_numpy() for name in _NOT_STORED if fields[name] is not None}
    if "log_odds" in matrices and matrices["weights"].size > MOST_PAIRS_KEPT_WHOLE:
        stored = matrices["log_odds"] >= float(logit(NEGLIGIBLE))
    else:
        stored = np.any([matrix != _NOT_STORED[name] for name, matrix in matrices.items()], axis=0)
    return {"stored": np.packbits(stored)} | {name: matrix[stored] for name, matrix in matrices.items()}


def _fields(archive: zipfile.ZipFile, path: str | Path) -> dict[str, Any]:
    def array(name: str) -> np.ndarray:
        # Reading a member whole checks its checksum, before NumPy trusts the shape in its header.
        return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

    description = checked_description(array("description").tobytes(), FORMAT, FORMAT_VERSION, path)
    genes = description["genes"]
    sources = genes if description["format_version"] == 1 else description["perturbations"]
    fields = {name: description[name] for name in _DESCRIBED}
    fields["knockdown_shifts"] = pd.Series(array("knockdown_shifts"), index=sources)
    if description["format_version"] == 1:
        return {**fields, "weights": pd.DataFrame(array("weights"), index=genes, columns=genes)}
    stored = np.unpackbits(array("stored"), count=len(sources) * len(genes)).view(bool)
    for name in [
        "weights",
        *["log_odds"] * description["has_log_odds"],
        *["effects"] * description.get("has_effects", 0),
    ]:
        values = array(name)
        matrix = np.full(len(stored), _NOT_STORED[name], dtype=values.dtype)
        matrix[stored] = values
        fields[name] = pd.DataFrame(matrix.reshape(len(sources), len(genes)), sources, genes, copy=False)
    fields["groups"] = description.get("groups", {})
    if description.get("has_shares"):
        fields["shares"] = pd.Series(array("shares"), sources)
    if (programmes := description.get("programmes")) is not None:
        fields["programme_scores"] = pd.DataFrame(array("programme_scores"), sources, programmes)
        fields["programme_loadings"] = pd.DataFrame(array("programme_loadings"), programmes, genes)
    return fields
