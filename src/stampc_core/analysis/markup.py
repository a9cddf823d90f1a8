"""The parts of an HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

_LONGEST_CELL = 600
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2024; background: #fff;
  max-width: 58rem; margin: 0 auto; padding: 1.5rem 1rem 4rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 0 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; padding-bottom: .2rem;
  border-bottom: 1px solid #dde1e5 }
h3 { font-size: 1rem; margin: 1.2rem 0 .3rem }
nav { margin: .4rem 0 1rem; display: flex; flex-wrap: wrap; gap: 0 1rem }
a { color: #00639b; text-decoration: none }
a:hover { text-decoration: underline }
figure { margin: 0 }
img { width: 100%; height: auto }
figcaption, .aside { color: #565e66; font-size: .9rem }
.good, .bad, .doubt { padding: .55rem .9rem; margin: .5rem 0; border-left: 4px solid }
.good { background: #e9f6f0; border-color: #009e73 }
.bad { background: #fcecea; border-color: #c4302b }
.doubt { background: #fdf4e0; border-color: #e69f00 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.2rem .2rem 0;
  border-bottom: 1px solid #eef0f2 }
th { font-weight: 600 }
td:first-child { white-space: nowrap }
summary { cursor: pointer; margin: .4rem 0 }
pre { background: #f5f6f8; padding: .8rem; overflow-x: auto; font-size: .85rem }
@media print { nav { display: none } figure { break-inside: avoid } h2 { break-after: avoid } }
"""


def document(title: str, command: str, sections: Mapping[str, tuple[str, str]]) -> str:
    """Return a command's page. Each section has a heading and its HTML, and is given by its id."""
    links = "".join(f'<a href="#{key}">{name}</a>' for key, (name, _) in sections.items())
    body = "\n".join(
        f'<section id="{key}"><h2>{name}</h2>\n{content}</section>'
        for key, (name, content) in sections.items()
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title + ' - stampc ' + command)}<style>{_STYLE}</style></head>\n"
        f"<body>{element('h1', title)}<nav>{links}</nav>\n<main>{body}</main></body></html>\n"
    )


def element(tag: str, words: str, kind: str = "") -> str:
    """Return an element that holds text. Everything from a run or a log passes through here."""
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{escape(words)}</{tag}>"


def table(rows: Iterable[Sequence[str]], heading: Sequence[str] = ()) -> str:
    """Return a table, whose first column is its heading if it has no other."""
    lines = ["".join(element("th", cell) for cell in heading)] if heading else []
    for row in rows:
        cells = [c if len(c) <= _LONGEST_CELL else c[:_LONGEST_CELL] + "…" for c in row]
        tags = ["td" if heading else "th", *["td"] * (len(row) - 1)]
        lines.append("".join(map(element, tags, cells)))
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table>{body}</table></div>'


def figure(title: str, caption: str, image: bytes, kind: str) -> str:
    """Return a figure that holds its image, whose `kind` is "png" or "svg+xml"."""
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    words = element("figcaption", caption) if caption else ""
    return f'<figure><img alt="Plot: {escape(title)}" src="{source}">{words}</figure>'


def folded(summary: str, content: str) -> str:
    """Return HTML that shows only its summary until that is clicked."""
    return f"<details>{element('summary', summary)}{content}</details>"
