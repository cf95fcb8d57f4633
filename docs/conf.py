"""Sphinx's settings for the manual. Build it with scripts/build-docs."""

from importlib.metadata import version as installed_version

from pygments.lexers import TextLexer

project = "dro_newsvendor"
release = installed_version("dro-newsvendor")

# The source folder is the project's root, so that a link works both on the site and in the repository.
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "datasets/README.md", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]

default_role = "code"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # so that one entry may describe two names

html_theme = "furo"
html_title = project
html_extra_path = ["index.html"]
html_show_copyright = False


def skip_foreign(app, what, name, member, skip, options):
    """Leave out the members that a class inherits from Python or from Pyomo."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)  # that of a property
    module = getattr(function, "__module__", None) or ""
    return skip or not module.startswith(project)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-skip-member", skip_foreign)
