"""Discrete-event simulation, which covers everything that a system file can say."""

from polling_core.methods.base import Answer, Method
from polling_core.model.features import ANY_ARRIVALS, ANY_TIME, PROTOCOLS
from polling_core.model.system import System
from polling_core.request import Query, Request
from polling_core.results import Distribution, Key


class Simulation(Method):
    name = "simulation"
    role = "simulation"
    supports = ANY_ARRIVALS | ANY_TIME | PROTOCOLS
    conditions = "Each measure has a 95% confidence interval."
    source = "Batch means over four streams, with control variates"

    def further_objection(self, system: System) -> str | None:
        return "nothing ever happens in this system" if system.rests and system.rate == 0 else None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        from polling_core.methods.simulation.measures import simulate

        return simulate(system, wanted, request)

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.simulation.distributions import simulate_distribution

        return simulate_distribution(system, query, request)
