"""Choose a method by its name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .._checks import check_option
from .._docs import fill_doc
from .._typing import Insts
from ..results import ComponentResult
from .analysis import Analysis
from .bcorrca import BCorrCAAnalysis, bcorrca
from .cca import CCAAnalysis, cca
from .corrca import CorrCAAnalysis, corrca
from .dkcca import dcca, dkcca
from .dynamic_forms import DCCAAnalysis, DKCCAAnalysis
from .gfa import GFAAnalysis, gfa
from .kcca import KCCAAnalysis, kcca
from .mspoc import MSPoCAnalysis, mspoc
from .nlcca import NLCCAAnalysis, nlcca
from .tkcca import TKCCAAnalysis, tkcca

METHODS: dict[str, tuple[Callable[..., ComponentResult], type[Analysis]]] = {
    "cca": (cca, CCAAnalysis),
    "corrca": (corrca, CorrCAAnalysis),
    "nlcca": (nlcca, NLCCAAnalysis),
    "bcorrca": (bcorrca, BCorrCAAnalysis),
    "gfa": (gfa, GFAAnalysis),
    "mspoc": (mspoc, MSPoCAnalysis),
    "tkcca": (tkcca, TKCCAAnalysis),
    "kcca": (kcca, KCCAAnalysis),
    "dkcca": (dkcca, DKCCAAnalysis),
    "dcca": (dcca, DCCAAnalysis),
}


@fill_doc
def correlated_components(insts: Insts, method: str, **params: Any) -> ComponentResult:
    """Run a method chosen by name.

    Parameters
    ----------
    %(insts)s
    method : str
        The name of a method's function, such as ``"cca"`` or ``"nlcca"``.
    **params
        That function's keywords.

    Returns
    -------
    result : ComponentResult
        What that function returns.
    """
    keywords = with_defaults(method, params)
    return METHODS[method][0](insts, **keywords)


def make_analysis(insts: Insts, method: str, params: Mapping[str, Any]) -> Analysis:
    """Set a method up as its function would, without running it."""
    keywords = with_defaults(method, params)
    return METHODS[method][1](insts=insts, **keywords)


def with_defaults(method: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """Give all of a method's keywords, and refuse those that it does not take."""
    check_option("method", method, METHODS)
    _, *keywords = inspect.signature(METHODS[method][0]).parameters.values()
    defaults = {keyword.name: keyword.default for keyword in keywords}
    if unknown := [name for name in params if name not in defaults]:
        raise TypeError(
            f"{method} does not take {', '.join(unknown)}. Its keywords are "
            f"{', '.join(defaults)}."
        )
    return defaults | dict(params)
