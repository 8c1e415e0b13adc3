"""Copies of a user's code with one block of its source edited. The user's own objects are never changed.

A copy follows whatever the code refers to: helper functions, closures, classes, instances and modules of the user's.
It shares everything else. A constant is worked out again if the edit lies in its assignment, or in one that it reads.
"""

import ast
import builtins
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache, partial
from numbers import Number
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from litverify._repair.compiling import LIMIT, Compiled, Limit
from litverify._repair.source import Block, Definition, Place, Sources, assignments, is_users, names_read

NUMBER = "_litverify_number_"
"""The name that stands in an edit for a number which is still to be found."""
_MOST_ENTRIES = 400
"""More than any tableau has. A larger container is data, and is shared."""
_PURE = {"numpy", "math", "fractions", "types"}
_PURE_BUILT_INS = (abs, dict, float, int, len, list, max, min, range, sum, tuple, zip)
"""An assignment is run again only if it calls nothing but these, so that it neither reads nor writes a file."""
_IMPURE = ("load", "save", "from", "memmap", "genfrom", "rand", "default_rng")
"""How NumPy's functions that use a file or a generator begin."""


class Scope(NamedTuple):
    """Where a name was assigned: in a module, or in the body of a function or a class of that module."""

    module: dict[str, Any]
    holder: Place | None = None
    values: Any = None
    """Those of the holder's own names that are still known."""

    def value(self, name: str) -> Any:
        return (self.values if self.holder else self.module)[name]

    def owner(self, name: str) -> "Scope":
        return self if self.holder and name in self.values else Scope(self.module)


class Program:
    """Some code, and the source of all that it refers to."""

    def __init__(self, code: Callable[..., Any], limit: Limit) -> None:
        self.code, self.limit = code, limit
        self.sources = Sources()
        self.definition = cache(self.sources.definition)
        self.unedited = cache(lambda block: Compiled(block, block.text))
        self.names = cache(lambda node: sorted(set(names_read(node))))
        self.functions: dict[Any, Place] = {}
        """By the code object that the unedited copies run."""
        self.constants: dict[Place, Scope] = {}
        """The assignments that can be edited."""
        self._recipes: dict[tuple[int, Place | None, str], tuple[Scope, list[Place]]] = {}

    def copy(self, block: Block | None = None, text: str = "", number: float = 0.0) -> Callable[..., Any]:
        """With `text` in place of the block, and `number` for NUMBER."""
        return self.edited(block, text)(number)

    def edited(self, block: Block | None, text: str) -> Callable[[float], Callable[..., Any]]:
        """Makes such copies for any number, from one compilation."""
        compiled = Compiled(block, text) if block else None
        changed = block.first_change(text) if block else 0
        return lambda number: _Copy(self, block, compiled, changed, number).root()

    def recipe(self, scope: Scope, name: str) -> tuple[Scope, list[Place]]:
        """The assignments that give the name its value, if they can safely be run again; and where they stand."""
        key = id(scope.module), scope.holder, name
        if key not in self._recipes:
            self._recipes[key] = scope, []  # for an assignment that reads its own name
            self._recipes[key] = self._find_recipe(scope, name)
        return self._recipes[key]

    def _find_recipe(self, scope: Scope, name: str) -> tuple[Scope, list[Place]]:
        if scope.holder:
            statements = [Place(scope.holder.block, node) for node in scope.holder.node.body]
        else:
            statements = self.sources.top_level(scope.module)
        places = assignments(statements, name)
        if places and isinstance(imported := places[0].node, ast.ImportFrom):
            module = sys.modules.get(imported.module or "")
            is_same = _is_users_module(module) and getattr(module, name, None) is scope.value(name)
            return self.recipe(Scope(vars(module)), name) if is_same else (scope, [])
        with suppress(Exception):
            known = scope.module | dict(scope.values or {}) | {LIMIT: self.limit}
            if places and all(_is_pure(place.node, known, scope.value(name)) for place in places):
                for block, node in places:
                    self.unedited(block).run(node, known)
                if _is_same(known[name], scope.value(name)):
                    self.constants |= dict.fromkeys(places, scope)
                    return scope, places
        return scope, []


def _is_users_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and is_users(getattr(value, "__file__", None) or __file__)


def _is_users_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and is_users(value.__code__.co_filename)


def _home_of(value: Any) -> dict[str, Any] | None:
    """The module of a class of the user's. Its methods know that, if Python was never told of the module."""
    if not isinstance(value, type):
        return None
    if module := sys.modules.get(value.__module__):
        return vars(module) if value.__module__ == "__main__" or _is_users_module(module) else None
    homes = (each.__globals__ for each in vars(value).values() if isinstance(each, FunctionType))
    return next((home for home in homes if home.get("__name__") == value.__module__), None)


def _is_users_class(value: Any) -> bool:
    return _home_of(value) is not None


def _is_pure(statement: ast.stmt, known: dict[str, Any], value: Any) -> bool:
    """A function of the user's counts only if it has made a function, as it then does no more than bind values."""
    for call in (node for node in ast.walk(statement) if isinstance(node, ast.Call)):
        first, *attributes = ast.unparse(call.func).split(".")
        function = known.get(first) or getattr(builtins, first)
        for attribute in attributes:
            function = getattr(function, attribute)
        library = "numpy" if isinstance(function, np.ufunc) else str(function.__module__)
        is_plain = library.partition(".")[0] in _PURE and "random" not in library
        is_plain = is_plain and not function.__name__.startswith(_IMPURE)
        binds = function is partial or (_is_users_function(function) and callable(value))
        if not (is_plain or binds or _is_users_class(function) or function in _PURE_BUILT_INS):
            return False
    return True


def _calls_users_code(node: ast.AST, module: dict[str, Any]) -> bool:
    """As an assignment does that makes an instance or a closure. The edit may then lie in that code."""
    called = (module.get(ast.unparse(each.func)) for each in ast.walk(node) if isinstance(each, ast.Call))
    return any(_is_users_class(each) or _is_users_function(each) for each in called)


def _is_made_with_a_class(name: str, value: Any) -> bool:
    return name in ("__dict__", "__weakref__", "_abc_impl") or isinstance(value, MemberDescriptorType)


def _with_defaults(function: Any, defaults: dict[str, Any]) -> FunctionType:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    old = dict(zip(reversed(names), reversed(function.__defaults__ or ()), strict=False))
    new = tuple(defaults.get(name, old[name]) for name in names if name in old)
    twin = FunctionType(function.__code__, function.__globals__, function.__name__, new, function.__closure__)
    twin.__kwdefaults__ = {
        name: defaults.get(name, value) for name, value in (function.__kwdefaults__ or {}).items()
    }
    return twin


def _is_same(one: Any, other: Any) -> bool:
    """Whether an assignment still gives the value that its name has."""
    if isinstance(one, Number | np.ndarray):
        return np.size(other) <= _MOST_ENTRIES and bool(np.array_equal(np.asarray(one), other))
    if isinstance(one, dict):
        return one.keys() == other.keys() and _is_same([*one.values()], [*other.values()])
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, SimpleNamespace) or _is_users_class(type(one)):
        return _is_same(getattr(one, "__dict__", {}), getattr(other, "__dict__", {}))
    return type(one) is type(other)


class _Copy:
    """The making of one copy. `changed` is the position of the edit in the block's text."""

    def __init__(
        self, program: Program, block: Block | None, compiled: Compiled | None, changed: int, number: float
    ) -> None:
        self.program, self.block, self.edited, self.changed = program, block, compiled, changed
        self.hidden = {LIMIT: program.limit, NUMBER: number}
        self._made: dict[int, Any] = {}
        self._alive: list[Any] = []
        """What is known by its id must not be freed, or another could take that."""
        self._named: dict[tuple[int, int, str], tuple[Any, bool]] = {}

    def root(self) -> Any:
        """If the code was itself made by an assignment, as from a tableau, that can be edited too."""
        code = self.program.code
        inner = getattr(code, "func", code)
        module = getattr(inner, "__globals__", None) or _home_of(type(inner)) or {}
        name = next((name for name, value in module.items() if value is code), None)
        return self.named(Scope(module), name)[0] if name else self.of(code)

    def _compiled(self, block: Block) -> Compiled:
        return self.edited if block is self.block and self.edited else self.program.unedited(block)

    def _holds_edit(self, block: Block, node: ast.AST) -> bool:
        if block is not self.block:
            return False
        start, end = block.span(node)
        return start <= self.changed <= end

    def named(self, scope: Scope, name: str) -> tuple[Any, bool]:
        """The name's value in the copy, and whether the edit has given it a new one."""
        key = id(scope.module), id(scope.values), name
        if key not in self._named:
            home, places = self.program.recipe(scope, name)
            known, is_new = self._inputs(home, places, but=name)
            if is_new:
                for block, node in places:
                    self._compiled(block).run(node, known)
            self._named[key] = (known[name], True) if is_new else (self.of(scope.value(name)), False)
        return self._named[key]

    def _inputs(self, scope: Scope, places: list[Place], but: str = "") -> tuple[dict[str, Any], bool]:
        """What these statements or expressions read, and whether the edit touches them or any of that."""
        known, is_new = dict[str, Any](self.hidden), False
        for block, node in places:
            is_new |= self._holds_edit(block, node) or _calls_users_code(node, scope.module)
            for name in self.program.names(node):
                owner = scope.owner(name)
                if name != but and (owner.holder or name in scope.module):
                    known[name], is_other = self.named(owner, name)
                    is_new |= is_other
        return (scope.module | known if is_new else known), is_new

    def of(self, value: Any) -> Any:
        """The value itself, unless it holds some of the user's code."""
        if isinstance(value, Number | str | np.ndarray | None):
            return value
        if id(value) not in self._made:
            self._alive.append(value)
            self._made[id(value)] = value  # for a container that holds itself
            self._made[id(value)] = self._new(value)
        return self._made[id(value)]

    def _new(self, value: Any) -> Any:
        if _is_users_function(value):
            return self._function(value)
        if isinstance(value, partial):
            return partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if isinstance(value, MethodType):
            owner = self.of(value.__self__)
            return value if owner is value.__self__ else MethodType(self.of(value.__func__), owner)
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self.of(value.__func__))
        if isinstance(value, property):
            return property(self.of(value.fget), self.of(value.fset))
        if type(value) in (list, tuple, dict) and len(value) <= _MOST_ENTRIES:
            if isinstance(value, dict):
                return {key: self.of(item) for key, item in value.items()}
            return type(value)(map(self.of, value))
        if _is_users_module(value):
            module = ModuleType(value.__name__)
            vars(module)["__getattr__"] = partial(self._attribute, value)
            return module
        if _is_users_class(value):
            return self._class(value)
        if _is_users_class(type(value)):
            return self._instance(value)
        # Numba's functions, and others that a library has wrapped, are run as they were written.
        inner = getattr(value, "__dict__", {}).get("__wrapped__")
        return self.of(inner) if _is_users_function(inner) else value

    def _attribute(self, module: ModuleType, name: str) -> Any:
        return self.named(Scope(vars(module)), name)[0] if name in vars(module) else getattr(module, name)

    def _class(self, old: type) -> type:
        """With copies of its bases too, so that `super` reaches those."""
        values = vars(old)
        self._alive.append(values)
        own = {name: value for name, value in values.items() if not _is_made_with_a_class(name, value)}
        try:
            new = self._made[id(old)] = type(old)(old.__name__, tuple(map(self.of, old.__bases__)), own)
        except (TypeError, AttributeError):  # such as an enumeration
            return old
        module = _home_of(old) or {}
        statements = self.program.sources.top_level(module)
        holders = [place for place in statements if getattr(place.node, "name", "") == old.__name__]
        defaults: dict[str, Any] = {}
        for name, value in own.items():
            if holders and not name.startswith("__"):
                twin, is_new = self.named(Scope(module, holders[-1], values), name)
                defaults |= {name: twin} if is_new else {}
                setattr(new, name, twin)
            elif isinstance(value, FunctionType | staticmethod | classmethod | property):
                setattr(new, name, self.of(value))
        if defaults and is_dataclass(old):  # its own __init__ holds them too
            fields = [name for name in defaults if name in old.__dataclass_fields__]
            new.__init__ = _with_defaults(new.__init__, {name: defaults[name] for name in fields})  # type: ignore[misc]
        return new

    def _instance(self, old: Any) -> Any:
        kind = self.of(type(old))
        if kind is type(old):
            return old
        if isinstance(old, tuple):
            return tuple.__new__(kind, map(self.of, old))
        try:
            new = self._made[id(old)] = object.__new__(kind)
        except TypeError:  # it extends a class that is written in C
            return old
        slots = [name for base in type(old).__mro__ for name in vars(base).get("__slots__", ())]
        for name in [*getattr(old, "__dict__", ()), *slots]:
            if not name.startswith("__") and hasattr(old, name):
                object.__setattr__(new, name, self.of(getattr(old, name)))
        return new

    def _function(self, old: FunctionType) -> Any:
        place = self.program.definition(old.__code__)
        if place is None:
            return old
        block, node = place
        code = self._compiled(block).code(node)
        if self.block is None:  # with the functions that it defines as it runs
            for each in (each for each in ast.walk(node) if isinstance(each, Definition)):
                self.program.functions[self._compiled(block).code(each)] = Place(block, each)

        module = Scope(old.__globals__)
        namespace = self._made.setdefault(id(module.module), module.module | self.hidden)
        old_cells = dict(zip(old.__code__.co_freevars, old.__closure__ or (), strict=True))
        cells = {name: self._made.setdefault(id(cell), CellType()) for name, cell in old_cells.items()}
        new = FunctionType(
            code, namespace, old.__name__, None, tuple(cells[name] for name in code.co_freevars)
        )
        self._made[id(old)] = new
        vars(new).update(vars(old))

        # An edit may bring in a name of the module that the function did not read before.
        for name in (*self.program.names(node), *code.co_names):
            if name in module.module and name not in old_cells:
                namespace[name] = self.named(module, name)[0]
        holder = next((each for each in block.above(node) if isinstance(each, ast.FunctionDef)), None)
        values = {name: cell.cell_contents for name, cell in old_cells.items()}
        scope = Scope(module.module, Place(block, holder), values) if holder else module
        self._alive.append(values)
        for name, cell in cells.items():
            cell.cell_contents = self.named(scope, name)[0] if holder else self.of(values[name])
        self._defaults(old, new, place, scope)
        return new

    def _defaults(self, old: FunctionType, new: FunctionType, place: Place, scope: Scope) -> None:
        block, written = place.block, place.node.args
        edited = self._compiled(block).twin(place.node).args

        def default(value: Any, before: ast.expr, after: ast.expr) -> Any:
            known, is_new = self._inputs(scope, [Place(block, before)])
            return (
                eval(compile(ast.Expression(after), block.file, "eval"), known) if is_new else self.of(value)
            )

        new.__defaults__ = tuple(map(default, old.__defaults__ or (), written.defaults, edited.defaults))
        new.__kwdefaults__ = {
            name.arg: default((old.__kwdefaults__ or {})[name.arg], before, after)
            for name, before, after in zip(
                written.kwonlyargs, written.kw_defaults, edited.kw_defaults, strict=True
            )
            if before
        }
