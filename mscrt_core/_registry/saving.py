"""Writing a file so that it is either whole or as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mscrt_core._contract.errors import InputError


def require_writable(path: Path) -> None:
    """Refuse now a file that could not be written later."""
    with _drafting(path) as draft:
        if draft != path:
            draft.write_bytes(b"\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path with the same suffixes to write to, which then takes the place of `path`."""
    with _drafting(path) as draft:
        yield draft
        if draft != path:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if (final := Path(os.path.realpath(path))).exists():
                shutil.copymode(final, draft)
            draft.replace(final)


@contextmanager
def _drafting(path: Path) -> Iterator[Path]:
    final = Path(os.path.realpath(path))
    # A pipe or a device cannot be replaced, and neither can the file that this process was told to print to.
    direct = (path.exists() and not path.is_file()) or str(path).startswith(("/dev/std", "/dev/fd/"))
    direct |= str(path).startswith("/proc/") and path.exists()
    draft = path if direct else final.with_name(f".{secrets.token_hex(4)}{''.join(path.suffixes[-2:])}")
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(0, "it is read-only")
        yield draft
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise type(error)(str(error).replace(str(draft), str(path))) from error.__cause__
    finally:
        if not direct and draft.exists():
            draft.unlink()
