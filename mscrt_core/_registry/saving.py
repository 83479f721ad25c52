"""Writing a file so that it is either whole or as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mscrt_core._contract.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path with the same suffixes to write to, which then takes the place of `path`."""
    final = Path(os.path.realpath(path))
    # A pipe or a device cannot be replaced, and neither can the file that this process was told to print to.
    direct = (path.exists() and not path.is_file()) or str(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    draft = path if direct else final.with_name(f".{secrets.token_hex(4)}{''.join(path.suffixes[-2:])}")
    try:
        if final.is_file() and not os.access(final, os.W_OK):
            raise PermissionError(0, "it is read-only")
        yield draft
        if not direct:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if final.exists():
                shutil.copymode(final, draft)
            draft.replace(final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise type(error)(str(error).replace(str(draft), str(path))) from error.__cause__
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
