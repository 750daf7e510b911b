"""Sphinx settings. The build uses no network."""

import os
from pathlib import Path

from sphinx.util import logging
from sphinx_gallery.sorting import ExplicitOrder

import sklearn_dualgap

os.environ["MPLBACKEND"] = "agg"

project = "sklearn-dualgap"
release = version = sklearn_dualgap.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"

html_show_copyright = False
html_theme_options = {
    "description": "Linear models that prove how close to optimal they are",
    "page_width": "1150px",
    "sidebar_width": "250px",
}

autodoc_typehints = "none"
# For the package's own solvers; listing them would make them promises.
SOLVER_INTERFACE = """
    as_norm_sum as_ridge balance_dual best_constant best_response best_shift
    block_entries block_pulls block_squares block_strengths block_support
    depends_on_error dual_factor dual_slack dual_step entry_terms feature_strengths
    first_name free_directions has_best_response has_curvature intercept_step is_kinked
    is_robust is_smooth is_symmetric may_recede posed profiled project_dual
    recession_gains restricted rounded_to survives_rounding treats_outputs_alike
    unpenalised_bounds without_far_bounds without_squares
""".split()
autodoc_default_options = {"exclude-members": ", ".join(SOLVER_INTERFACE)}
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

EXAMPLES = """
    migration certify text_pipeline data_frame insurance choose_strength path_display
    convergence proven_zeros kernel_machines dask interpolation stochastic_solvers
    sdca_rate primal_dual
""".split()
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": ExplicitOrder([f"plot_{name}.py" for name in EXAMPLES]),
    "download_all_examples": False,
    "write_computation_times": False,
}


def skip_inherited(app, what, name, member, skip, options):
    """scikit-learn's own docstrings refer to labels in its manual."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    is_request = name.startswith("set_") and name.endswith("_request")
    return True if is_request or module.startswith("sklearn.") else None


def check_api_page(app):
    listed = (Path(app.srcdir) / "api.rst").read_text().split()
    for name in sorted(set(sklearn_dualgap.__all__) - set(listed)):
        logging.getLogger(__name__).warning("api.rst does not list %s", name)


def setup(app):
    app.connect("builder-inited", check_api_page)
    app.connect("autodoc-skip-member", skip_inherited)
