"""What each exact method claims for a system, and how far two claims are apart."""

import itertools
from contextlib import suppress

import polling_core as pc
from polling_core.measures.flows import asked_of_methods
from polling_core.measures.measure import Key
from polling_core.measures.request import MEANS, Request
from polling_core.methods.base import Declined
from polling_core.solver import registry
from tests import reference


def claims(system, skip=(), **options):
    request, found = Request(**options, jobs=1), {}
    keys = [
        key for key in asked_of_methods(system, request.keys(system)) if key.name not in MEANS[1:]
    ]
    for method in (m for m in registry.METHODS if m.role == "exact" and m.name not in skip):
        with suppress(Declined):
            measures = registry.consult(method, system, keys, request).measures
            found[method.name] = {key: m for key, m in measures.items() if m.kind == "exact"}
    if reference.applies(system):
        found["reference"] = {
            Key(k, "mean_wait"): pc.Measure(wait, "exact", "reference", 4e-16 * wait)
            for k, wait in enumerate(reference.mean_waits(system))
        }
    return found


def distances(found):
    """Each pair of claims, after their distance as a share of the two stated errors."""
    for one, other in itertools.combinations(found.values(), 2):
        for key in one.keys() & other.keys():
            a, b = one[key], other[key]
            yield abs(a.value - b.value) / (a.error + b.error + 1e-300), key, a, b
