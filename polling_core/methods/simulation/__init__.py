"""Discrete-event simulation, which covers everything that a system file can say.

Four independent streams of one kernel run in batches. The way through this package:

    measures.py, distributions.py   what is asked, as a `Plan`; and the answer
    over_time.py, time_estimates.py the same under a horizon, or for each window of time
    running.py, runner.py           how long to run; and horizon_runner.py under a horizon
    general/, ring/                 the two kernels, which fill a `Tally` for each batch
    sampling.py, random_numbers.py  their draws from each distribution
    statistics.py, estimates.py     from the tallies to values and 95% confidence intervals
    when_to_split.py, rare_losses.py  losses that are too rare for a plain run
    checks.py, growth.py, unseen.py whether the run can bear those out
"""

from polling_core.measures.measure import Key
from polling_core.measures.request import EVERYTHING, STOCK, Query, Request
from polling_core.measures.results import Distribution
from polling_core.methods.base import Answer, Method
from polling_core.model.features import SCHEDULERS, Feature, features
from polling_core.model.system import System


class Simulation(Method):
    name = "simulation"
    role = "simulation"
    # A feature joins this list once the general kernel models it.
    supports = features(
        Feature.BATCHES,
        Feature.BATCH_MOMENTS,
        Feature.RENEWAL,
        Feature.OFFSETS,
        Feature.BURSTS,
        Feature.TRACES,
        Feature.PROFILES,
        Feature.NO_ARRIVALS,
        Feature.SATURATED,
        Feature.HORIZON,
        Feature.BACKLOGS,
        Feature.GENERAL_TIMES,
        Feature.HEAVY_TAILS,
        Feature.INFINITE_VARIANCE,
        Feature.ZERO_SERVICE,
        Feature.CAPACITY,
        Feature.CLASSES,
        Feature.PATIENCE,
        Feature.ROUTING,
        Feature.GATED,
        Feature.BINOMIAL,
        Feature.ONE_LIMITED,
        Feature.LIMITED,
        Feature.BERNOULLI,
        Feature.SEMI_EXHAUSTIVE,
        Feature.SELECTIVE,
        Feature.MIXED_LIMIT,
        Feature.LATE_GATES,
        Feature.TIME_LIMITS,
        Feature.HOLDING,
        Feature.TABLE,
        Feature.RANDOM_ORDER,
        Feature.MARKOV_ORDER,
        Feature.LONGEST_QUEUE,
        Feature.PAIRS,
        Feature.SETUPS,
        Feature.ROUND_TRIPS,
        Feature.SKIP_EMPTY,
        Feature.POOL,
        Feature.INDEPENDENT,
        SCHEDULERS,
    )
    gives = (*EVERYTHING, *STOCK)
    conditions = "Each measure has a 95% confidence interval."
    source = "Batch means over four streams, with control variates"

    def further_objection(self, system: System) -> str | None:
        if not system.has_customers and (system.rests or system.horizon is not None):
            return "nothing ever happens in this system"
        return None

    def answer(self, system: System, wanted: list[Key], request: Request) -> Answer:
        if system.horizon is not None:
            from polling_core.methods.simulation.over_time import simulate_over_time

            return simulate_over_time(system, wanted, request)[0]
        from polling_core.methods.simulation.measures import simulate

        answer = simulate(system, wanted, request)
        if Feature.TRACES in system.features and request.needs_notes:
            from polling_core.methods.simulation.joining import joining_notes

            answer.notes += joining_notes(
                system, answer.measures.get(Key(None, "mean_wait")), request
            )
        return answer

    def distribution(self, system: System, query: Query, request: Request) -> Distribution:
        from polling_core.methods.simulation.distributions import simulate_distribution

        return simulate_distribution(system, query, request)
