"""Filling in templates so that text stays text."""

from functools import cache
from importlib.resources import files

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from feedercast import __version__


def render(package: str, template: str, /, **values: object) -> str:
    """The page made by a file in `package`'s folder `templates`. Every value is escaped, unless it is `Markup`."""
    return templates(package).get_template(template).render(values)


@cache
def templates(package: str) -> Environment:
    """The templates of `package`, and the shared `page.html` and `parts.html`."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("feedercast.pages")]),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    environment.globals.update(version=__version__, stylesheet=Markup(stylesheet()))
    return environment


def stylesheet() -> str:
    """The CSS of every page: for a screen, a phone and A4."""
    return files("feedercast.pages").joinpath("page.css").read_text(encoding="utf-8")


def visible(text: str) -> str:
    """The text, with escapes for characters that would not show, or would act on a page or a terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _shown(value: object) -> object:
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value
