"""Evaluating one expression of a formula on a table.

Plain expressions are interpreted node by node, from fixed tables of functions. Anything else
goes through ``_run_python``, the only use of ``eval``, which a restored formula cannot reach.
"""

import ast
import builtins
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.formula import backend, elementwise
from mfmodel._data.formula.calls import call_by_unit, call_pooled
from mfmodel._data.formula.names import CallerNames, hint, unknown_name
from mfmodel._data.formula.syntax import (
    extract_inputs,
    is_factors,
    is_simple_call,
    readable,
    source,
)
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.transforms import LEARNING, OVER_TIME, CallSite
from mfmodel._data.formula.values import Categories, Columns, Values
from mfmodel._time.spacing import check_spacing
from mfmodel._util.messages import name_some
from mfmodel._util.types import BoolArray

_WIDEST = 500  # columns of a spline or polynomial
_MODULES = {"np": np, "numpy": np}
_TRANSFORMS = {"I", "C", *OVER_TIME, *LEARNING, *backend.BASES}
_KNOWN = {*_TRANSFORMS, *elementwise.FUNCTIONS, *backend.CONTRASTS}


@dataclass
class Evaluator:
    """Evaluates the expressions on one side of a formula.

    Attributes
    ----------
    table : FormulaData
    context : mapping
        The caller's names at the time of this call.
    names : CallerNames
        Those of the caller's names that the formula uses.
    states : dict
        What each transform, such as ``scale(x)``, has learnt, by its text.
    steps : dict
        The step between the periods first seen, by unit of time.
    learning : bool
        True for the data first seen, which fills ``names``, ``states``, ``steps`` and ``code``.
    trusted : bool
        Whether expressions may be run with ``eval``.
    code : set of str
        The expressions that need ``eval``.
    prepare : callable
        Applied to each variable, with its name, when it is first read.
    """

    table: FormulaData
    context: Mapping[str, Any]
    names: CallerNames
    states: dict[str, dict[str, Any]]
    steps: dict[str, float]
    learning: bool
    trusted: bool
    code: set[str]
    prepare: Callable[[str, Values], Values] = lambda name, values: values
    spacing_checked: bool = False
    _cache: dict[str, Values] = field(default_factory=dict)

    def other_side(
        self, states: dict[str, dict[str, Any]], prepare: Callable[[str, Values], Values]
    ) -> "Evaluator":
        """An evaluator of the same table that passes each variable through ``prepare``."""
        return replace(self, states=states, prepare=prepare, _cache={})

    def evaluate(self, node: ast.expr, needed: BoolArray | bool = True) -> Any:
        """A variable, columns, categories or a constant. Only ``needed`` cells must be defined."""
        try:
            return self._interpret(node, needed)
        except (TypeError, ArithmeticError) as error:
            raise ValueError(f"Cannot evaluate {readable(node)}: {error}") from error

    def _interpret(self, node: ast.expr, needed: BoolArray | bool) -> Any:
        """Return the value of a node by its type; what is not recognised is run as Python."""
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return self._look_up(node.id)
            case ast.List() | ast.Tuple():
                items = [self.constant(item) for item in node.elts]
                return items if isinstance(node, ast.List) else tuple(items)
            case ast.Dict() if None not in node.keys:
                pairs = zip(node.keys, node.values, strict=True)
                return {self.constant(key): self.constant(item) for key, item in pairs if key}
            case ast.Attribute() if self._is_ours(node, elementwise.CONSTANTS):
                return elementwise.CONSTANTS[readable(node)]
            case ast.Attribute() if self._is_ours(node, backend.CONTRASTS):
                return backend.standard(readable(node))
            case ast.BinOp() if type(node.op) in elementwise.OPERATORS:
                return self._operate(node, node.op, [node.left, node.right], needed)
            case ast.UnaryOp() if type(node.op) in elementwise.OPERATORS:
                return self._operate(node, node.op, [node.operand], needed)
            case ast.Compare() if all(type(op) in elementwise.OPERATORS for op in node.ops):
                return self._compare(node, needed)
            case ast.Call() if is_simple_call(node):
                if self._is_ours(node.func, _KNOWN):
                    return self._call_ours(node, needed)
                if isinstance(node.func, ast.Name):
                    return self._call_callers(node, node.func.id)
        return self._run_python(node)

    def _compare(self, node: ast.Compare, needed: BoolArray | bool) -> Any:
        """Return a comparison's truth values. As in Python, a < b < c is (a < b) and (b < c)."""
        sides = [node.left, *node.comparators]
        links = [
            self._operate(node, op, sides[start : start + 2], needed)
            for start, op in enumerate(node.ops)
        ]
        result = links[0]
        for link in links[1:]:
            result = elementwise.compute(np.logical_and, [result, link], {}, self.table, "")
        return result

    def _is_callers(self, name: str, called: bool = False) -> bool:
        """Whether a name stands for an object of the caller's, and not for a built-in one.

        A name that is ``called`` must be a function, so a number named ``lag`` hides nothing.
        """
        if not self.learning and name in self.names.lost:
            return True
        namespace = self.context if self.learning else self.names.kept
        if name not in namespace or (called and not callable(namespace[name])):
            return False
        value = namespace[name]
        if not self.learning or value is None:
            return True
        # The caller may merely have imported what is built in, as with `import numpy as np`.
        built_in = (_MODULES.get(name), elementwise.FUNCTIONS.get(name), backend.standard(name))
        return not any(value is candidate for candidate in built_in)

    def _is_ours(self, node: ast.expr, known: Any) -> bool:
        """Whether a node is one of the ``known`` built-in names, not hidden by the caller."""
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return readable(node) in known and not self._is_callers(node.value.id)
        return (
            isinstance(node, ast.Name)
            and node.id in known
            and not self._is_callers(node.id, called=True)
        )

    def _callers(self, name: str) -> Any:
        """Return the caller's object of this name, as it was when the formula first used it."""
        if name in self.names.lost:
            raise ValueError(
                f"The formula uses your own {name_some(self.names.lost)}, which could not be "
                f"saved with it. Hand it in again: context={{{name!r}: {name}}}."
            )
        return self.names.keep(name, self.context[name]) if self.learning else self.names.kept[name]

    def _look_up(self, name: str) -> Any:
        """Return what a name stands for: a column, else the caller's object, else a contrast.

        With new data, a name that first stood for the caller's object still does.
        """
        if name in self._cache:
            return self._cache[name]
        if not self.learning and name not in self.names.columns and self._is_callers(name):
            return self._callers(name)
        if name in self.table:
            values = self.table.variable(name)
        elif self.table.is_row_data(self.context.get(name)):
            # Never kept: these values belong to these rows, not to those of new data.
            values = self.table.spread(self.context[name], name)
        elif self._is_callers(name):
            return self._callers(name)
        elif name in backend.CONTRASTS:
            return backend.standard(name)
        else:
            raise unknown_name(name, self.table.names)
        self.names.columns.add(name)
        self._cache[name] = self.prepare(name, values)
        return self._cache[name]

    def constant(self, node: ast.expr) -> Any:
        """The value of an expression that must not depend on the data."""
        value = self.evaluate(node)
        if isinstance(value, Values | Columns | Categories):
            raise ValueError(f"The formula needs a constant in place of {readable(node)}.")
        return value

    def _argument(self, node: ast.expr, needed: BoolArray | bool, numeric: bool) -> Any:
        """Return an argument's value: a constant or one variable, of numbers if ``numeric``."""
        value = self.evaluate(node, needed)
        if isinstance(value, Columns | Categories):
            raise TypeError(
                f"{readable(node)} gives several columns, so it must be outermost, "
                "as in C(lag(x)) or poly(lag(x), 2)"
            )
        if numeric and isinstance(value, Values):
            self.table.require_numbers({readable(node): value})
        return value

    def _arguments(
        self, node: ast.Call, needed: BoolArray | bool = True, numeric: bool = False
    ) -> tuple[list[Any], dict[str, Any]]:
        """Return the values of a call's positional arguments, and of its keyword arguments."""
        args = [self._argument(arg, needed, numeric) for arg in node.args]
        kwargs = {
            str(keyword.arg): self._argument(keyword.value, needed, numeric)
            for keyword in node.keywords
        }
        return args, kwargs

    def _operate(
        self, node: ast.expr, op: ast.AST, operands: list[ast.expr], needed: BoolArray | bool
    ) -> Any:
        """Return the operator ``op`` applied to its operands, cell by cell."""
        function = elementwise.OPERATORS[type(op)]
        numeric = not elementwise.takes_labels(function)
        args = [self._argument(operand, needed, numeric) for operand in operands]
        return elementwise.compute(function, args, {}, self.table, readable(node), needed)

    def _call_ours(self, node: ast.Call, needed: BoolArray | bool) -> Any:
        """Return the value of a call to a built-in function, contrast or transform."""
        name = readable(node.func)
        label = readable(node)
        function = elementwise.FUNCTIONS.get(name)
        if name == "I" and len(node.args) == 1 and not node.keywords:
            return self.evaluate(node.args[0], needed)
        if function is np.where:
            return self._where(node, needed)
        if function is not None:
            args, kwargs = self._arguments(node, needed, not elementwise.takes_labels(function))
            return elementwise.compute(function, args, kwargs, self.table, label, needed)
        args, kwargs = self._arguments(node, numeric=name not in ("C", "lag"))
        if name in backend.CONTRASTS:
            return backend.standard(name)(*args, **kwargs)
        if name == "I" or not args or not isinstance(args[0], Values):
            raise TypeError(f"write {name}(x), where x is a variable of the data")
        return self._transform(node, args, kwargs)

    def _transform(self, node: ast.Call, args: list[Any], kwargs: dict[str, Any]) -> Any:
        """Return a transform of the variable ``args[0]``: categories, a lag, a scale or a basis."""
        name = readable(node.func)
        label = readable(node)
        if name == "C":
            return Categories(*args, **kwargs)
        if name in OVER_TIME:
            if not self.spacing_checked:
                check_spacing(self.table.periods, self.steps, label)
                self.spacing_checked = True
            return OVER_TIME[name](CallSite(self.table, label, {}), *args, **kwargs)
        state = self.state(node)
        if name in LEARNING:
            return LEARNING[name](CallSite(self.table, label, state), *args, **kwargs)
        for size in (*args[1:3], kwargs.get("df"), kwargs.get("degree")):
            if isinstance(size, Real) and float(size) > _WIDEST:
                raise ValueError(f"{label} asks for more than the limit of {_WIDEST} columns.")
        return call_pooled(backend.standard(name), args, kwargs, state, self.table, label)

    def _where(self, node: ast.Call, needed: BoolArray | bool) -> Any:
        """Return ``np.where``, in which each branch need be defined only where it is chosen."""
        if len(node.args) != 3 or node.keywords:
            raise TypeError("write np.where(condition, value, other_value)")
        condition = self._argument(node.args[0], needed, numeric=True)
        if not isinstance(condition, Values):
            return self.evaluate(node.args[1 if condition else 2], needed)
        is_true = np.abs(condition.array) > 0  # a missing condition is neither true nor false
        is_false = condition.array == 0
        chosen = self._argument(node.args[1], is_true & needed, numeric=False)
        otherwise = self._argument(node.args[2], is_false & needed, numeric=False)
        result = elementwise.choose(condition, chosen, otherwise)
        self.table.require_finite(result, readable(node))
        return result

    def state(self, node: ast.expr) -> dict[str, Any]:
        """What an expression has learnt. New data gets a copy, so that it changes nothing."""
        key = source(node)
        if self.learning:
            return self.states.setdefault(key, {})
        if key not in self.states:
            raise ValueError(f"The stored formula lacks the state of {key}. Fit the model again.")
        return copy.deepcopy(self.states[key])

    def _call_callers(self, node: ast.Call, name: str) -> Any:
        """Return the value of a call to the caller's function, or to one of Python's own."""
        if not self._is_callers(name, called=True):
            if hasattr(builtins, name) or not self.trusted:
                return self._run_python(node)
            if is_factors(node):
                raise TypeError("factors(...) must be a term of its own on the right of '~'")
            nearest = hint(name, [*_KNOWN, "factors"])
            raise ValueError(
                f"The formula calls {name!r}, which is no known function.{nearest} "
                f"Define it before the call, or pass context={{{name!r}: ...}}."
            )
        function = self._callers(name)
        args, kwargs = self._arguments(node)
        if backend.is_stateful(function):
            return call_pooled(function, args, kwargs, self.state(node), self.table, readable(node))
        return self._call_by_unit(function, args, kwargs, readable(node))

    def _call_by_unit(
        self, function: Callable[..., Any], args: list[Any], kwargs: dict[str, Any], label: str
    ) -> Any:
        """Call a function for each unit. A result with a value for each row becomes a variable."""
        result = call_by_unit(function, args, kwargs, self.table, label)
        # An unlabelled array that is as long as new data is so by chance.
        if self.table.is_row_data(result) and (self.learning or isinstance(result, pd.Series)):
            return self.table.spread(result, label)
        return result

    def _run_python(self, node: ast.expr) -> Any:
        """Evaluate any other Python unit by unit, once its variables and transforms are known."""
        if not self.trusted:
            raise ValueError(
                f"A formula restored from a file may not run {readable(node)}. It may hold only "
                "columns, literals, arithmetic, comparisons, the standard transforms, elementwise "
                "NumPy functions, and your own functions handed in again through context=. "
                "Move this expression into a function of your own, then fit and save again."
            )
        if self.learning:
            self.code.add(readable(node))
        text, inputs = extract_inputs(
            node,
            is_input=lambda call: is_simple_call(call) and self._is_ours(call.func, _KNOWN),
            value_of=self._python_input,
        )
        code = compile(text, "<formula>", "eval")
        return self._call_by_unit(
            lambda **namespace: eval(code, namespace), [], inputs, readable(node)
        )

    def _python_input(self, node: ast.expr, called: bool) -> Any:
        """Return the value of a name or built-in call in an expression that is run as Python."""
        if not isinstance(node, ast.Name):
            return self._argument(node, True, numeric=False)
        name = node.id
        if called and self._is_callers(name, called=True):
            return self._callers(name)
        if called or not (name in self.table or self._is_callers(name)):
            for namespace in (_MODULES, elementwise.FUNCTIONS, vars(builtins)):
                if name in namespace:
                    return namespace[name]
        return self._look_up(name)
