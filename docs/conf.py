"""The site that `make docs` builds. Only index.md, its contents, is more than plain Markdown."""

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

project = html_title = "popsize"
extensions = ["myst_parser"]
myst_heading_anchors = 4
smartquotes = False  # or `--` in a sentence becomes a dash
highlight_language = "none"
lexers["csv"] = TextLexer()
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_search_summary = False  # it fetches the pages, which a browser forbids from file://
html_copy_source = html_show_copyright = html_use_index = False
