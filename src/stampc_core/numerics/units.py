"""Splitting generated C into units, each with the optimisation that pays for it.

Loops gain much from -O3. Long runs of scalar arithmetic gain nothing beyond registers, and the time
to optimise them grows faster than their length.
"""

from __future__ import annotations

import re

from stampc_core.numerics.compiler import Unit

_LONG, _HUGE = 1_500, 100_000  # lines
_FUNCTION = re.compile(r"^static int casadi_(f\d+)(\(.*\)) \{\n((?:[ \n].*\n)*)\}$", re.MULTILINE)
_HELPER = re.compile(r"^casadi_real casadi_(\w+)(\([^)]*\)) ?\{", re.MULTILINE)
_SHORT_HELPER = re.compile(r"^casadi_real casadi_(fabs|fmin|fmax|sq)\(", re.MULTILINE)

# In scalar code every argument is a name or a number, so macros are safe.
_MACROS = {
    "real": " double",
    "int": " long long int",
    "nan": " NAN",
    "inf": " INFINITY",
    "fabs": " __builtin_fabs",
    "fmin": " fmin",
    "fmax": " fmax",
    "sq": "(x) ((x) * (x))",
}


def units(source: str) -> list[Unit]:
    """Return CasADi's `model.c`, and after it each long scalar function in a unit of its own."""
    helpers = dict(_HELPER.findall(source))
    header = "".join(f"#define casadi_{name}{text}\n" for name, text in _MACROS.items())
    for name in sorted(helpers.keys() - _MACROS.keys()):
        header += f"#define casadi_{name} model_{name}\ndouble model_{name}{helpers[name]};\n"
    moved = []

    def call_instead(function: re.Match[str]) -> str:
        name, parameters, body = function.groups()
        lines, needed = body.count("\n"), set(re.findall(r"casadi_(\w+)", body))
        if lines < _LONG or "++" in body or needed - helpers.keys() - _MACROS.keys():
            return function[0]
        signature = f"int scalar_{name}{parameters}"
        moved.append(Unit(f"{header}{signature} {{\n{body}}}\n", "-Og" if lines < _HUGE else "-O0"))
        return (
            f"{signature};\nstatic int casadi_{name}{parameters} "
            f"{{ return scalar_{name}(arg, res, iw, w, mem); }}"
        )

    # A library calls what it exports, and does not inline it.
    main = _SHORT_HELPER.sub(r"static inline \g<0>", _FUNCTION.sub(call_instead, source))
    return [Unit(main, "-O3"), *moved]
