"""A Dask cluster that admits only those who hold the job's key.

`python -m dotears._support.cluster DIR` makes the key in a folder that only its owner can read.
"""

import functools
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from dotears._support.errors import InputError
from dotears._support.fingerprint import digest

CONNECT_SECONDS, WORKER_SECONDS = 15, 300


def write_keys(folder: Path) -> str:
    """Write a new key and its certificate, and return the shell's lines that make Dask require them."""
    from distributed import Security

    folder.mkdir(mode=0o700, parents=True)  # refuses a folder that is there, which others may know
    made, files = Security.temporary(), {name: folder.absolute() / f"{name}.pem" for name in ("cert", "key")}
    files["cert"].write_text(made.tls_ca_file)
    files["key"].write_text(made.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "DEFAULT_SCHEME": "tls", "TLS__CA_FILE": files["cert"]}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__{name.upper()}": file for name, file in files.items()}
    return "\n".join(
        f"export DASK_DISTRIBUTED__COMM__{name}={shlex.quote(str(value))}" for name, value in settings.items()
    )


def connect(scheduler: str) -> Any:
    """Return a client of the scheduler at this address, or in this scheduler file, once a worker has come."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. In the checkout, run: pip install ".[cluster]"') from None
    place = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
    try:
        if "scheduler_file" in place and not os.path.exists(scheduler):  # noqa: PTH110 (Dask would wait for ever)
            raise OSError("there is no such file")
        client = Client(**place, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address and the job's key, or "
            "leave `scheduler` out to run on this machine."
        ) from None
    try:
        client.wait_for_workers(1, WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise no_worker() from None
    return client


def no_worker() -> InputError:
    """Return the error for a scheduler that has been without workers for too long."""
    return InputError(
        f"The Dask scheduler has had no worker for {WORKER_SECONDS} seconds. Start one, or leave "
        "`scheduler` out."
    )


@functools.cache
def code_checksum() -> str:
    """Return a checksum of the package's source, as this process first found it."""
    return digest(*(file.read_text("utf-8") for file in sorted(Path(__file__).parents[1].rglob("*.py"))))


def require_code(checksum: str) -> None:
    """Refuse to work for a client that has other code."""
    if checksum != code_checksum():
        raise InputError(
            "A Dask worker has other code than this run. Install the same dotears for all workers."
        )


if __name__ == "__main__":
    print(write_keys(Path(sys.argv[1])))
