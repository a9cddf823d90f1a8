"""The way round each construct of CasADi, NumPy or MATLAB that a problem cannot hold."""

from __future__ import annotations

GRID = (
    "a table has one variable, so multiply or add tables in one variable each, or fit a polynomial"
)
TIME = (
    "the model cannot depend on time; declare what varies as a disturbance or a parameter, with "
    "its range, and give its signal under simulation"
)
_WRAP = "to wrap an angle, give its state 'angle: true' and leave the model unwrapped"
EQUATION = "use an equation to remove a variable, or allow a band, as in -0.01 <= a - b <= 0.01"
EITHER = "for 'a <= 0 or b <= 0', write min(a, b) <= 0"
COMMENT = "a comment starts with '#', not '%'"
PERCENT = f"{COMMENT}; for a remainder of constants, write mod(a, b); {_WRAP}"
_POINTS = "write the points out, or scale them, as in 0.5 * [0, 1, 2]"
_STEPS = (
    "for a few steps, add comparisons, as in (x >= 1) + (x >= 2); let a disturbance cover a fine "
    f"quantisation; {_WRAP}"
)
_EQUAL = "test a range instead, as in abs(a - b) < 1e-3"
_SWITCH = "write if_else(condition, a, b)"
_TABLE = "declare the curve under 'tables', with its points and values, and call it by its name"
_ALGEBRAIC = (
    "algebraic states are not supported; write their solution under 'definitions', with "
    "solve(M, f) if their equations are linear in them"
)
_MASS = "for M a = f, put M under 'definitions' and write solve(M, f) under 'derivative'"
_STATE_SPACE = "put matrices under 'constants', and write the model as 'next: A @ x + B @ u'"


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: way for words, way in groups.items() for word in words.split()}


_FUNCTIONS = _by_word(
    {
        "floor ceil round rint fix trunc int": _STEPS,
        "mod fmod rem remainder wrap unwrap wrapToPi wrap_to_pi wrap_angle": _WRAP,
        "mtimes matmul": "write A @ x",
        "transpose": "write A.T",
        "asarray matrix SX MX": "write the list alone, as in [[1, 0], [0, 1]]",
        "vstack concatenate": "write vertcat(a, b)",
        "hstack": "write horzcat(A, B), or vertcat(a, b) to join vectors",
        "block blockcat": "write the blocks as rows: [[A, B], [C, D]]",
        "identity": "write eye(n)",
        "sum1 sum2": "write sum(x)",
        "power": "write a^b or pow(a, b)",
        "square sq": "write x^2",
        "sat saturate clamp": "write clip(x, low, high)",
        "heaviside step": "write (x > 0)",
        "if ifelse iif conditional piecewise select": _SWITCH,
        "logic_and logic_or logic_not": "write 'and', 'or' and 'not' between comparisons",
        "interp1 interp1d interpolant pw_lin lookup": _TABLE,
        "pw_const": "add comparisons, as in 2 * (x >= 1) + 3 * (x >= 2)",
        "interp2 interp2d interpn griddata": GRID,
        "spline bspline": f"splines are not supported; {_TABLE}",
        "expm c2d": "give the continuous model under 'derivative', which is integrated for you",
        "pinv lstsq": "write solve(A.T @ A, A.T @ b)",
        "mldivide linsolve": "write solve(A, b)",
        "der diff jacobian gradient": "write the derivative out, or use CasADi from Python",
        "delay": "use controller.delay_steps for the inputs, or add a state for each step of delay",
        "rand randn random normal uniform": "declare a disturbance with the range of the noise",
        "rootfinder fsolve": _ALGEBRAIC,
        "asinh arcsinh": "write log(x + sqrt(x^2 + 1))",
        "acosh arccosh": "write log(x + sqrt(x^2 - 1))",
        "atanh arctanh": "write log((1 + x) / (1 - x)) / 2",
        "erfinv": f"approximate it: {_TABLE}",
        "log2": "write log(x) / log(2)",
        "sind cosd tand": "angles are in radians; write sin(deg2rad(x))",
        "linspace arange": _POINTS,
        "deadzone deadband": "write x - clip(x, -width, width)",
        "polyval": "write the polynomial out, as in a * x^2 + b * x + c",
        "det": "write it out, or for a linear system write solve(A, b)",
        "trace": "write sum(diag(A))",
    }
)
_TOKENS = _by_word(
    {
        "== != ~=": f"equality cannot be tested; {_EQUAL}",
        "=": f"write only the right-hand side; {_MASS}",
        "if else ?": _SWITCH,
        "for": "there are no loops; use vectors, or build the problem in Python",
        ".* ./ .^": "leave out the point: * / and ^ work on a vector entry by entry",
        "...": "leave it out, unless it ends a line",
        ";": "leave out the ';', which only divides the rows inside [ ]",
        ":": f"there are no ranges; {_POINTS}",
        "%": COMMENT,
        "None": "write inf or -inf for a limit that is absent",
        "end": "the last entry is x[-1], and x[1:] runs to the end",
        "'": "write A.T for a transpose",
        "\\": "write solve(A, b)",
        "//": _STEPS,
        ".": "only .T may follow a value; write A @ x for a product",
        "< <= > >=": "to use a comparison as 0 or 1, put it in brackets",
    }
)
_KEYS = _by_word(
    {
        "algebraic algebraic_states algebraics alg z dae": _ALGEBRAIC,
        "mass mass_matrix M implicit f_impl_expr": _MASS,
        "A B C D matrices state_space": _STATE_SPACE,
        "ode rhs dynamics equations f_expl_expr": "the model goes under 'derivative' or 'next'",
        "tvp time_varying_parameters": TIME,
        "lb ub lower upper lbx ubx lbu ubu bounds limits": "the limits are 'min' and 'max'",
        "dt Ts t_step sample_time": "the length of a step is 'period'",
        "shape dim length": "a vector variable has a 'size'",
    }
)
_COUNTS = _by_word(
    {
        "min max": "nest them for more, as in max(a, max(b, c)); to limit each entry, write x <= 1",
        "norm": "it is the 2-norm; for the 1-norm, write sum(abs(x))",
        "if_else": _SWITCH,
        "eye": "write eye(n), or a part of it such as eye(3)[:2]",
    }
)


def on_function(name: str) -> str:
    """Return what to write in place of a function, or "" if nothing is known of it."""
    return _FUNCTIONS.get(name, "")


def on_count(name: str) -> str:
    """Return what to write if a function has the wrong number of arguments, or ""."""
    return _COUNTS.get(name, "")


def on_token(token: str) -> str:
    """Return what to write in place of an operator or a keyword, or ""."""
    return _TOKENS.get(token, "")


def on_key(key: str) -> str:
    """Return where the content of an unknown key goes, or ""."""
    return _KEYS.get(key, "")


def on_operation(name: str) -> str:
    """Return the way round a CasADi operation that has no enclosure, such as "floor"."""
    if name in ("eq", "ne"):
        return _EQUAL
    if name == "call":
        return "write the called function out in scalar operations, or as a table"
    return on_function(name) or f"write it with other functions, or approximate it: {_TABLE}"
