"""Fetches a catalog's file once, and checks it against its checksum every time."""

import os
import re
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pooch

from optran_xr.atomic_writes import local_path
from optran_xr.errors import InputError

CACHE_VARIABLE = "OPTRAN_CACHE"


def fetch(url: str, sha256: str, filename: str | None = None) -> Path:
    """The local copy of a file. A path that is not a URL is only checked."""
    if not re.fullmatch(r"[0-9a-fA-F]{64}", str(sha256)):
        raise InputError(f"sha256={sha256!r} is not 64 hexadecimal digits.")
    if (parts := urlsplit(str(url))).scheme == "file" or not parts.netloc:
        url = url2pathname(parts.path) if parts.scheme == "file" else url
        if not os.path.isfile(url):
            raise InputError(f"{url}: there is no such file. Check the path.")
        if pooch.file_hash(url) != sha256.lower():
            raise InputError(f"{url} does not have the checksum {sha256}. Replace the file.")
        return Path(url)
    folder = local_path(
        os.environ.get(CACHE_VARIABLE) or pooch.os_cache("optran_xr"), CACHE_VARIABLE
    )
    name = PurePosixPath(filename or f"{sha256[:12]}-{PurePosixPath(urlsplit(url).path).name}").name
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=name, path=folder))
    except (OSError, ValueError) as error:
        cause = "it has another checksum" if "hash" in str(error) else type(error).__name__
        raise InputError(
            f"{url} could not be downloaded ({cause}). Fetch it some other way and save it as "
            f"{folder / name}; its SHA-256 must be {sha256}. {CACHE_VARIABLE} moves that folder."
        ) from error
