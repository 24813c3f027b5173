"""The base of every settings table, and mistakes reported with their place and their fix."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rtbf.config.policy import LIVE, RESOURCE, Excludes
from rtbf.config.units import parse_hertz
from rtbf.errors import InputError


class Table(BaseModel):
    """A table of settings. Unknown keys and non-finite numbers are mistakes.

    A validator raises ValueError with a message that says what is wrong and what to do.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _is_no_stray_boolean(cls, value: Any, info: ValidationInfo) -> Any:
        """pydantic would take true for the number 1."""
        if isinstance(value, bool) and info.field_name:
            kind = cls.model_fields[info.field_name].annotation
            if bool not in (kind, *get_args(kind)):
                raise ValueError("cannot be true or false")
        return value

    @model_validator(mode="after")
    def _has_keys_that_go_together(self) -> Self:
        fields = type(self).model_fields
        for key, field in fields.items():
            for others in (mark for mark in field.metadata if isinstance(mark, Excludes)):
                used = [k for k in (key, *sorted(others)) if getattr(self, k) != fields[k].default]
                if key in used and used[1:]:
                    raise ValueError(
                        f"has {key} and {used[1]}, which do not go together. Remove one"
                    )
        return self


class CommandLineText(str):
    """Text typed on the command line. As a path it starts at the working folder, not the file's."""


def _hertz(value: Any) -> Any:
    return parse_hertz(value) if isinstance(value, str) else value


def home_expanded(path: Path) -> Path:
    """Return a path with a leading ~/ spelt out. A name such as ~old.npy is left alone."""
    return path.expanduser() if path.parts[:1] == ("~",) else path


def beside_the_file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or value == "" or "\0" in str(value):
        raise ValueError("should be a path, in quotes")
    path = home_expanded(Path(value))
    if isinstance(value, CommandLineText):
        return path
    return Path((info.context or {}).get("folder", "")) / path


def _printable(name: str) -> str:
    # Joiners and wide spaces belong to many scripts, although Python does not call them printable.
    is_text = all(unicodedata.category(letter) not in ("Cc", "Cs", "Zl", "Zp") for letter in name)
    if not (name.strip() and is_text and len(name) <= 200):
        raise ValueError("a name is 1 to 200 printable characters")
    return name


def _track(follow: Any) -> Any:
    if follow not in ("strongest", None) and not (type(follow) is int and follow >= 1):
        raise ValueError('should be "strongest", or a track\'s id')
    return follow


Hertz = Annotated[float, BeforeValidator(_hertz), Field(ge=-1e15, le=1e15)]
PositiveHertz = Annotated[float, BeforeValidator(_hertz), Field(ge=1e-3, le=1e15)]
RelativePath = Annotated[Path, BeforeValidator(beside_the_file), RESOURCE]
Name = Annotated[str, AfterValidator(_printable), LIVE]
Word = Annotated[str, LIVE]  # one of a list that a validator knows
Azimuth = Annotated[float, Field(ge=-360, le=360)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
SidelobeLevel = Annotated[float, Field(ge=-120, le=-13)]
Follow = Annotated[Literal["strongest"] | int | None, BeforeValidator(_track)]

_Model = TypeVar("_Model", bound=BaseModel)


def check_table(
    model: type[_Model], values: Any, origin: str, folder: Path, table: str | None = None
) -> _Model:
    """Return `values` as a `model`, or raise InputError with every mistake, one to a line.

    `origin` names the file, `folder` is where its relative paths start, and `table` is the
    table's name where `values` is not the whole file.
    """
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        lines = (f"{origin}: {_describe(model, mistake, table)}" for mistake in error.errors()[:20])
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    nearest = [each for each in known if each.startswith(f"{word.lower()}_")]  # it lacks its unit
    nearest += difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(known)}."


def one_of(word: str, known: Collection[str]) -> str:
    """For a validator: return `word` if it is known."""
    if word not in known:
        raise ValueError(f"is not known. {suggestion(word, known)}")
    return word


def _describe(model: type[BaseModel], mistake: Mapping[str, Any], table: str | None) -> str:
    place, parent = [table] if table else [], model
    current: type[BaseModel] | None = model
    for step in mistake["loc"]:
        if isinstance(step, int):
            place[-1] += f" #{step + 1}"
        elif current is not None:
            parent = current
            field = current.model_fields.get(step)
            current = _table_in(field.annotation) if field else None
            place.append(step)
    is_table = current is not None or (len(place) == 1 and isinstance(mistake["input"], dict))
    tables, key = (place, "") if is_table else (place[:-1], place[-1])
    where = f"[{'.'.join(tables)}] {key}".strip() if tables else key
    if mistake["type"] == "extra_forbidden":
        return f"{where} is not a known key. {suggestion(place[-1], parent.model_fields)}"
    if mistake["type"] == "missing":
        return f"{where} is missing. Add it."
    problem = mistake["msg"].removeprefix("Value error, ").rstrip(".")
    problem += "" if problem.endswith("?") else "."
    if mistake["type"] == "list_type" and current is not None:
        return f"{where} is a list of tables. Start each with [[{'.'.join(tables)}]]."
    if mistake["type"] in ("model_type", "dict_type"):
        return f"{where} must be one table of keys."
    if is_table:
        return f"{where} {problem}".strip()
    return f"{where} = {repr(mistake['input'])[:80]}: {problem.replace('Input should', 'should')}"


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
