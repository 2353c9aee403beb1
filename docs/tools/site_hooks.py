"""What MkDocs adds to the plain pages: the home page, the reference, the examples, mathematics."""

import ast
import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

import matrixeq as mq

ROOT = Path(__file__).parents[2]

#: Each page of the reference, with its title. `page_of` sorts the public names into them.
REFERENCE = {
    "solving": "Solving",
    "modelling": "Modelling",
    "results": "Results",
    "errors": "Errors and warnings",
    "other": "Other calls",
}

#: These lead their pages, and the other names follow in the order of the alphabet.
FIRST = ["solve", "lstsq", "Unknown", "Parameter", "constant", "Solution", "MatrixEqError"]


def page_of(name):
    member = getattr(mq, name)
    if name in ("solve", "lstsq", "Problem"):
        return "solving"
    if member.__module__.startswith("matrixeq.language"):
        return "modelling"
    if isinstance(member, type):
        return "errors" if issubclass(member, Exception) else "results"
    return "other"


def reference(page):
    names = [name for name in dict.fromkeys(FIRST + mq.__all__) if page_of(name) == page]
    options = "\n    options: {show_bases: true}" * (page == "errors")
    entries = [f"::: {getattr(mq, name).__module__}.{name}{options}" for name in names]
    return "\n\n".join([f"# {REFERENCE[page]}", *entries])


def example(script):
    """A script's description, figure, source and output."""
    source = script.read_text(encoding="utf-8")
    tree = ast.parse(source)
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    parts = [f"# {script.name}", ast.get_docstring(tree)]
    if (ROOT / "docs" / "figures" / f"{script.stem}.svg").exists():
        parts += [f"![The result of {script.name}](../figures/{script.stem}.svg)"]
    parts += [f"```python\n{code}\n```"]
    if (output := ROOT / "docs" / "figures" / f"{script.stem}.txt").exists():
        parts += ["It prints:", f"```text\n{output.read_text(encoding='utf-8')}```"]
    return "\n\n".join(parts)


def on_files(files, config):
    def add(path, content, **options):
        files.append(File.generated(config, path, content=content, **options))

    for path, source in [("index.md", "README.md"), ("changelog.md", "CHANGELOG.md")]:
        text = (ROOT / source).read_text(encoding="utf-8")
        add(path, text.replace("](docs/", "](").replace("](CHANGELOG", "](changelog"))
    for page in REFERENCE:
        add(f"reference/{page}.md", reference(page))
    for script in sorted((ROOT / "examples").glob("*.py")):
        add(f"examples/{script.stem}.md", example(script), inclusion=InclusionLevel.NOT_IN_NAV)
    return files


def on_page_markdown(markdown, **_):
    """Point links to a script at its page, and link each `mq.name` to the reference."""

    def linked(match):
        if match[1] not in mq.__all__:
            return match[0]
        return f"[{match[0]}][{getattr(mq, match[1]).__module__}.{match[1]}]"

    markdown = re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)
    return re.sub(r"(?<![\[`])`mq\.(\w+)`", linked, markdown)


def on_page_content(content, **_):
    """Formulas become MathML here, so that the site needs no script and no network."""

    def typeset(match):
        tag, formula = match[1], html.unescape(match[2])
        mathml = convert(formula, display="block" if tag == "div" else "inline")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    # A docstring's "Returns" may give only a type, which leaves a dash before nothing.
    content = re.sub(r'–\s*<div class="doc-md-description">\s*</div>', "", content)
    pattern = r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(pattern, typeset, content, flags=re.DOTALL)
