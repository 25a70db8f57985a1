"""Checks a table of keys against a model, with errors that name the key."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from ray_alga.errors import InputError, suggestion


class KeyedError(InputError):
    """An error in the value of a dotted key."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key, self.reason = key, reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


@contextmanager
def under(key: str) -> Iterator[None]:
    """Puts the key in front of any InputError that is raised inside."""
    try:
        yield
    except KeyedError as error:
        raise KeyedError(f"{key}.{error.key}", error.reason) from None
    except InputError as error:
        raise KeyedError(key, str(error)) from None


class Schema(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    @classmethod
    def parse(cls, given: object, example: str) -> Self:
        if not isinstance(given, Mapping):
            raise InputError(f"{reprlib.repr(given)} is not a table. Write it like {example}.")
        for key in given:
            if key not in cls.model_fields:
                raise KeyedError(key, f"Unknown key. {suggestion(str(key), cls.model_fields)}")
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            first = error.errors()[0]
            key = str(first["loc"][0])
            wish = first["msg"].replace("Input should", "it should").replace("a valid ", "a ")
            wish = wish.replace("dictionary", "table").replace("a integer", "a whole number")
            raise KeyedError(key, f"{reprlib.repr(first['input'])} is wrong: {wish}.") from None
