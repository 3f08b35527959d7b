"""Independent runs to a horizon, until the precision is met. No run has a warm-up, or can grow."""

from polling_core.errors import InputError
from polling_core.measures.request import Request
from polling_core.methods.simulation import phases
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.runner import STREAMS, Precision, Runner

_BATCHES, _MIN_BATCHES = 24, 2  # of each stream, at the first look
_MIN_BATCH = 2000  # customers


class HorizonRunner(Runner):
    def __init__(self, plan: Plan, request: Request) -> None:
        system = plan.system
        self.is_one_run = phases.is_deterministic(system)
        self.size = sum(map(system.offered, range(len(system.customer_classes))))
        runs = 1 if self.is_one_run else STREAMS * _MIN_BATCHES
        if runs * self.size > request.max_customers:
            raise InputError(
                f"The horizon is too long to simulate: a run has {self.size:.3g} customers, and "
                f"{runs} must fit within --max-customers. Shorten it, or raise that limit."
            )
        plan.max_run_effort = max(request.max_customers, 10**7)
        super().__init__(plan, request)
        if self.is_one_run:
            self.streams = self.streams[:1]

    def _size_batches(self) -> None:
        """A batch is one run, or several short ones. It always ends with a whole run."""
        if self.is_one_run:
            self.effort, self.first_batches = 1e-9, 1
            return
        self.effort = max(self.size, min(_MIN_BATCH, self.budget / _BATCHES))
        self.first_batches = min(max(int(self.budget / self.effort), _MIN_BATCHES), _BATCHES)

    def run_to_precision(self, precision_of: Precision) -> None:
        self._first_look()
        while True:
            self.reached = precision_of(self.sample())
            shortfall = min(self.reached / self.request.precision, 1e3) ** 2
            if self.is_one_run or shortfall <= 1 or self._is_spent or not self._go_on(shortfall):
                return

    @property
    def _is_spent(self) -> bool:
        """Moves count too, so a run may take far more effort than it has customers."""
        return bool(self.sample().effort >= self.request.max_customers)
