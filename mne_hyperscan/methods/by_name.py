"""Choose a method by its name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._checks import check_option
from .._keywords import fill_doc
from .._typing import Insts
from ..results import ComponentResult
from .bcorrca import BCorrCAProblem, bcorrca
from .cca import CCAProblem, cca
from .corrca import CorrCAProblem, corrca
from .dkcca import dcca, dkcca
from .dynamic import DCCAProblem, DKCCAProblem
from .gfa import GFAProblem, gfa
from .kcca import KCCAProblem, kcca
from .keywords import Keywords
from .mspoc import MSPoCProblem, mspoc
from .nlcca import NLCCAProblem, nlcca
from .problem import Problem
from .tkcca import TKCCAProblem, tkcca

METHODS: dict[str, tuple[Callable[..., ComponentResult], type[Problem]]] = {
    "cca": (cca, CCAProblem),
    "corrca": (corrca, CorrCAProblem),
    "nlcca": (nlcca, NLCCAProblem),
    "bcorrca": (bcorrca, BCorrCAProblem),
    "gfa": (gfa, GFAProblem),
    "mspoc": (mspoc, MSPoCProblem),
    "tkcca": (tkcca, TKCCAProblem),
    "kcca": (kcca, KCCAProblem),
    "dkcca": (dkcca, DKCCAProblem),
    "dcca": (dcca, DCCAProblem),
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
        The keywords to pass to the method, such as ``fmin``.

    Returns
    -------
    result : ComponentResult
        The method's result, just as if you had called its function.
    """
    keywords = with_defaults(method, params)
    return METHODS[method][0](insts, **keywords)


class Method(NamedTuple):
    """A method and its keywords, ready for any recordings."""

    kind: type[Problem]
    keywords: Keywords

    @classmethod
    def named(cls, method: str, params: Mapping[str, Any]) -> "Method":
        """Set a method up as its function would."""
        keywords = Keywords(with_defaults(method, params))
        METHODS[method][1].check(keywords)
        return cls(METHODS[method][1], keywords)

    def prepare(self, insts: Insts) -> Problem:
        """Open and summarise recordings."""
        return self.kind(self.kind.open(insts, self.keywords), self.keywords)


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
