"""A base for the many records of `auto`'s plan and constants, which every training run must import."""

from typing import Any, ClassVar, Self, dataclass_transform


@dataclass_transform(frozen_default=True)
class Frozen:
    """A subclass is declared and used as a frozen dataclass is.

    Defining a dataclass or a named tuple compiles code for it, and for all of these that would add several
    milliseconds to every start. Named tuples of two kinds would also be equal wherever their fields are.
    """

    field_names: ClassVar[tuple[str, ...]] = ()
    _defaults: ClassVar[dict[str, Any]] = {}  # of all fields, in their order
    _required: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls.field_names = tuple(cls.__annotations__)
        cls._defaults = {name: getattr(cls, name, None) for name in cls.field_names}
        cls._required = tuple(name for name in cls.field_names if not hasattr(cls, name))

    def __init__(self, *values: Any, **named: Any) -> None:
        kind = type(self)
        given = dict(zip(kind.field_names, values, strict=False), **named)
        fields = kind._defaults | given
        if len(given) < len(values) + len(named) or len(fields) > len(kind.field_names):
            raise TypeError(
                f"{kind.__name__} takes each of these at most once: {', '.join(kind.field_names)}"
            )
        for name in kind._required:
            if name not in given:
                raise TypeError(f"{kind.__name__} needs {name}")
        vars(self).update(fields)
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
