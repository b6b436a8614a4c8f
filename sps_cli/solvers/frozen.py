"""A base for the many records of `auto`'s plan and constants, which every training run must import."""

from typing import Any, ClassVar, Self, dataclass_transform


@dataclass_transform(frozen_default=True)
class Frozen:
    """A subclass is declared and used as a frozen dataclass is.

    Defining a dataclass or a named tuple compiles code for it, and for all of these that would add several
    milliseconds to every start. Named tuples of two kinds would also be equal wherever their fields are.
    """

    field_names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls.field_names = tuple(cls.__annotations__)

    def __init__(self, *values: Any, **named: Any) -> None:
        kind = type(self)
        given = dict(zip(kind.field_names, values, strict=False)) | named
        if len(given) < len(values) + len(named) or not given.keys() <= set(kind.field_names):
            raise TypeError(
                f"{kind.__name__} takes each of these at most once: {', '.join(kind.field_names)}"
            )
        for name in kind.field_names:
            if name not in given and not hasattr(kind, name):
                raise TypeError(f"{kind.__name__} needs {name}")
            object.__setattr__(self, name, given[name] if name in given else getattr(kind, name))
        self.__post_init__()

    def __post_init__(self) -> None:
        """A subclass may check its fields here."""

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with some other fields."""
        return type(self)(**(vars(self) | changes))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *vars(self).values()))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({fields})"
