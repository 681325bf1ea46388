"""Validated settings, and messages for the ones that are wrong."""

import difflib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from openmm_tss.errors import InputError
from openmm_tss.settings.overrides import SHORT_FORM
from openmm_tss.settings.yaml_reader import Document

_MOST_ERRORS = 12
OneOrMany = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])


def any_case(choices: Any) -> BeforeValidator:
    """Takes the words of a Literal in capitals or small letters."""
    known = {word.lower(): word for word in typing.get_args(choices)}
    return BeforeValidator(lambda given: known.get(str(given).lower(), given))


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
    )

    short_key: ClassVar[str] = ""
    """The key whose value may be written in place of the whole section."""

    @model_validator(mode="before")
    @classmethod
    def _spelled_out(cls, data: Any) -> Any:
        if cls.short_key and isinstance(data, str | Path):
            return {cls.short_key: data}
        if cls.short_key and isinstance(data, dict):
            return {key if key != SHORT_FORM else cls.short_key: value for key, value in data.items()}
        return {} if data is None else data

    def located(self, base: Path) -> Self:
        """With the relative paths of this section, and of those within it, taken from `base`."""
        within = {key: _located(value, base) for key, value in self}
        return self.model_copy(update=within | self._own_paths(base))

    def _own_paths(self, base: Path) -> dict[str, Any]:
        return {}


def _located(value: Any, base: Path) -> Any:
    if isinstance(value, Section):
        return value.located(base)
    if isinstance(value, dict):
        return {key: _located(each, base) for key, each in value.items()}
    return tuple(_located(each, base) for each in value) if type(value) is tuple else value


SectionType = TypeVar("SectionType", bound=Section)


def validate(model: type[SectionType], document: Document) -> SectionType:
    try:
        return model.model_validate(document.data)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also leaves the right one missing, and a bad entry its list; the first is the news.
    if any(error["type"] == "extra_forbidden" for error in errors):
        errors = [error for error in errors if error["type"] != "missing"]
    errors.sort(key=lambda error: error["type"] != "extra_forbidden")
    lines: dict[tuple[Any, ...], str] = {}
    for error in errors[:_MOST_ERRORS]:
        if not any(told[: len(error["loc"])] == error["loc"] for told in lines):
            lines[error["loc"]] = f"{document.place_of(error['loc'])}: {_explain(model, error)}"
    raise InputError("\n".join(lines.values()))


def suggestion(word: str, choices: list[str]) -> str:
    close = difflib.get_close_matches(word.lower()[:100], [choice.lower() for choice in choices], n=1)
    return next((f" Did you mean {choice!r}?" for choice in choices if [choice.lower()] == close), "")


def _explain(model: type[Section], error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "extra_forbidden":
        *parents, word = (part for part in error["loc"] if isinstance(part, str))
        return f"unknown setting {key!r}.{_hint_for_key(model, tuple(parents), word)}"
    if error["type"] == "missing":
        return f"the setting {key!r} is required."
    if error["type"] == "value_error":
        return f"{key + ': ' if key else ''}{error['ctx']['error']}."
    given = f"{error['input']!r}"[:60] if error["input"] is not None else "nothing"
    if error["type"] in ("model_type", "dict_type"):
        return f"{key or 'a protocol'} should be 'key: value' lines, not {given}."
    return f"{key}: {error['msg'].removeprefix('Input ')}, not {given}."


def _hint_for_key(model: type[Section], parents: tuple[str, ...], word: str) -> str:
    paths = list(setting_paths(model))
    siblings = [path[-1] for path in paths if path[:-1] == parents]
    for path in paths:
        if path[-1] == word:
            return f" Did you mean {'.'.join(path)!r}?"
    if hint := suggestion(word, siblings):
        return hint
    dotted = {path[-1]: ".".join(path) for path in paths}
    if close := difflib.get_close_matches(word.lower()[:100], dotted, n=1, cutoff=0.75):
        return f" Did you mean {dotted[close[0]]!r}?"
    return f" The settings here are: {', '.join(siblings)}."


def setting_paths(model: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (name,)
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from ((name, *path) for path in setting_paths(kind))
