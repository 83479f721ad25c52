"""What a user may say about a file, in place of detection."""

from collections.abc import Callable, Collection, Sequence

from attrs import field, frozen

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._quoting import listing

MissingCodes = Callable[[str], Collection[str]]
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}


def _character(text: str | None) -> str | None:
    return None if text is None else _SPELLED.get(text.lower(), text)


@frozen
class Format:
    """How a file was saved. What is None is detected."""

    encoding: str | None = None
    delimiter: str | None = field(default=None, converter=_character)
    decimal: str | None = field(default=None, converter=_character)
    sheet: str | None = None

    @classmethod
    def of(cls, request: ReadRequest) -> "Format":
        return cls(request.encoding, request.delimiter, request.decimal, request.sheet)

    def __attrs_post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Try utf-8, cp1252, cp1251 or shift-jis."
                ) from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n\0'):
            raise InputError(f"--delimiter must be one character such as ';', or 'tab', not {self.delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")


DETECT = Format()


def chosen_part(names: Sequence[str], sheet: str | None, what: str, notes: list[str]) -> str:
    """Of a file's tables or matrices, the one that `sheet` names, or else the first."""
    if sheet is None:
        notes += [f"Of the {what} {listing(names)}, the first was read; --sheet picks another."] * (len(names) > 1)
        return names[0]
    for name in [sheet] if sheet in names else (name for name in names if name.casefold() == sheet.casefold()):
        return name
    raise InputError(f"--sheet {sheet!r} is none of its {what}: {listing(names)}.")
