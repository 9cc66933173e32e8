"""Rendering self-contained HTML pages, in which every value is escaped."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..decoding.show import spell_invisible


def render_page(template: Path, **values: Any) -> str:
    """Render a template, which may extend the core's `page.html`."""
    environment = Environment(
        loader=FileSystemLoader([template.parent, Path(__file__).parent / "templates"]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Also keeps a lone surrogate or a direction override in a model's answer off the page.
        finalize=lambda value: spell_invisible(value) if type(value) is str else value,
    )
    return environment.get_template(template.name).render(values)
