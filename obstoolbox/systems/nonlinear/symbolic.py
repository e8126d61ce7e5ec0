"""A formula as SymPy expressions."""

from typing import Any, NamedTuple

from obstoolbox.systems.nonlinear.graph import COMPARISONS, FUNCTIONS, Formula, Node, in_order
from obstoolbox.systems.nonlinear.tables import Table


class Symbolic(NamedTuple):
    """Real symbols, and the values in terms of them. Every number is an exact `Rational`.

    Kinks are `Abs`, `Min` and `Max`. A table is a function of one argument whose attribute `table`
    is its `Table`, and whose derivative is another. Only `sign`, `floor`, `atan2`, `Piecewise`
    and a table with `jumps()` can jump; an `if` or a `where` is a `Piecewise`, whether it jumps or
    not.
    """

    t: Any
    x: list[Any]
    u: list[Any]
    values: list[Any]


def symbolic(formula: Formula) -> Symbolic:
    """Translate a formula."""
    import sympy

    def holds(a: Any) -> Any:
        is_condition = isinstance(a, sympy.Piecewise) and [p.expr for p in a.args] == [1, 0]
        return a.args[0].cond if is_condition else sympy.Ne(a, 0)

    relations = dict(zip(COMPARISONS, (sympy.Lt, sympy.Le, sympy.Eq), strict=True))
    forms: dict[str, Any] = {name: getattr(sympy, other, None) for name, other in FUNCTIONS.items()}
    forms |= {
        "add": sympy.Add,
        "subtract": lambda a, b: a - b,
        "multiply": sympy.Mul,
        "chain": sympy.Mul,
        "divide": lambda a, b: a / b,
        "negative": lambda a: -a,
        "power": sympy.Pow,
        "expm1": lambda a: sympy.exp(a) - 1,
        "log1p": lambda a: sympy.log(1 + a),
        "cbrt": lambda a: sympy.sign(a) * sympy.cbrt(abs(a)),
        "fabs": sympy.Abs,
        "sign": sympy.sign,
        # SymPy refuses to compare what it cannot show to be real, such as a square root.
        "maximum": lambda a, b: sympy.Max(a, b, evaluate=False),
        "minimum": lambda a, b: sympy.Min(a, b, evaluate=False),
        "where": lambda c, a, b: sympy.Piecewise((a, holds(c)), (b, True)),
    }
    functions: dict[Table, Any] = {}

    def function_of(table: Table) -> Any:
        if table not in functions:
            members = {
                "table": table,
                "is_real": True,
                "_imp_": staticmethod(lambda x: table(float(x))),
                "fdiff": lambda self, argindex=1: function_of(table.derivative())(*self.args),
            }
            # SymPy tells functions apart by their names.
            name = f"table_{hash(table) % 16**12:012x}"
            functions[table] = type(name, (sympy.Function,), members)
        return functions[table]

    done: dict[Node, Any] = {}
    for node in in_order([formula.t, *formula.x, *formula.u, *formula.values]):
        operands = [done[operand] for operand in node.operands]
        if node.operation == "argument":
            done[node] = sympy.Symbol(node.data.replace("[", "").rstrip("]"), real=True)
        elif node.operation == "constant":
            finite = abs(node.data) < float("inf")
            done[node] = sympy.Rational(node.data) if finite else sympy.Float(node.data)
        elif node.operation == "table":
            done[node] = function_of(node.data)(*operands)
        elif node.operation in relations:
            done[node] = sympy.Piecewise((1, relations[node.operation](*operands)), (0, True))
        else:
            done[node] = forms[node.operation](*operands)
    x, u, values = ([done[n] for n in nodes] for nodes in (formula.x, formula.u, formula.values))
    return Symbolic(done[formula.t], x, u, values)
