"""Claims at the edges, each against a value that is worked out by hand or in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import polling_core as pc
from audit.findings import Findings
from audit.units import check_units
from audit.verdicts import is_seen_to_grow, is_seen_to_settle
from polling_core import papers
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of
from polling_core.methods.worst_case import windows
from polling_core.solver.contradictions import REPORT
from polling_core.stability import check_stability, is_proven_stable
from tests.builders import EXP, queue, selective

D, EVERY = pc.Discipline, pc.Deterministic


def worst_wait(system, name):
    return pc.solve(system, method="worst-case", worst_case=True).measure("max_wait", name).value


def three_classes():
    classes = [pc.CustomerClass(name=n, interarrival=t) for n, t in zip("xyz", (2.5, 3.5, 3.5))]
    bus = pc.Queue(name="bus", classes=classes, service=1, switchover=1e-3, discipline="exhaustive")
    return pc.System([bus])


def test_the_longest_wait_may_fall_on_the_second_customer_of_a_busy_period():
    # If all come at once, x, y, z, x, y and x are served before the z that came at 3.5.
    assert worst_wait(three_classes(), "bus/z") == pytest.approx(2.501)


def test_a_service_can_start_just_before_min_time_ends():
    held = queue(EVERY(100), 5, 1e-3, D("exhaustive", limit=1, min_time=6))
    assert worst_wait(pc.System([held, queue(EVERY(101), 1)]), 1) == pytest.approx(11.001)


def test_a_rest_makes_the_token_late():
    timed = queue(EVERY(100), 1e-3, 0, D("time-limited", target_rotation=20), offset=0.5)
    system = pc.System([timed, queue(EVERY(100), 5, 0, "1-limited", offset=0, batch=2)])
    result = pc.solve(system, worst_case=True, max_customers=1e5)
    assert result.measure("mean_wait", 0).value == pytest.approx(9.5)
    assert 9.5 <= result.measure("max_wait", 0).value <= 10.001


def test_a_late_token_wastes_a_setup_at_every_queue():
    # After the rest, both queues set up and serve no one. Then they take turns, so the last of the
    # ten customers waits for twelve set-ups and nine services.
    timed = D("1-limited", target_rotation=6)
    system = pc.System([queue(EVERY(200), 1, 0, timed, batch=5, setup=1, offset=0)] * 2)
    assert worst_wait(system, 1) >= 21
    log = history_of(system, Request(), 30).customers
    assert np.nanmax(log["start"] - log["arrival"]) == pytest.approx(21)


def test_services_that_end_together_end_in_one_order_in_any_unit():
    trace = pc.Trace([0, 0.1, 0.2, 5], services=[0.7, 0.6, 0.5, 0.1])
    first = pc.Queue(name="a", trace=trace, discipline="exhaustive")
    second = pc.Queue(name="b", arrival_rate=0, service=0.3, discipline="exhaustive")
    system, findings = pc.System([first, second], servers=3, routing={"a": {"b": 0.5}}), Findings()
    check_units(system, 0, findings)
    assert findings.counts and not findings.faults


def test_a_table_of_quantiles_is_no_bound():
    system = pc.System([queue(EVERY(100), 1, 1), queue(EVERY(100), stats.chi(3), 1)])
    assert "no largest value" in pc.solve(system, worst_case=True, precision=0.2).notes[-1]


def test_a_bound_below_a_simulated_wait_is_withdrawn(monkeypatch):
    monkeypatch.setattr(windows.Windows, "_longest_wait", lambda *_: 1.5)
    result = pc.solve(three_classes(), worst_case=True, max_customers=1e5)
    assert (2, "max_wait", None) not in result.measures and REPORT in result.notes[-1]


@pytest.mark.parametrize(
    ("first", "says"),
    [
        (queue(EVERY(1), 0.1, 1, D("exhaustive", linger=2)), "within its linger"),
        (queue(EVERY(1), 0.1, 1, D("exhaustive", linger=0.9)), "within its linger"),
        (queue(pc.Uniform(0.5, 1), 1, 1, capacity=2), "before the queue is empty"),
        (queue(EVERY(1e3), 5, 3, D("time-limited", target_rotation=10, overrun=False)), "block"),
        (queue(EVERY(1e3), 0, 3, D("time-limited", target_rotation=6)), "always late"),
    ],
)
def test_a_queue_that_is_never_served_is_unstable(first, says):
    with pytest.raises(pc.UnstableError, match=says):
        check_stability(pc.System([first, queue(0.3, 1, 3)]))


def test_a_linger_that_just_ends_and_a_service_that_is_too_long_to_wait_are_stable():
    assert is_proven_stable(
        pc.System([queue(EVERY(1), 0.1, 1, D("exhaustive", linger=0.8)), queue(0.3, 1, 3)])
    )
    oversize = D("time-limited", target_rotation=10, max_time=15, overrun=False)
    check_stability(pc.System([queue(0.001, 20, 3, oversize), queue(0.3, 1, 3)]))


def test_a_rare_queue_that_a_busy_one_keeps_the_token_from_is_seen_to_grow():
    # The other queue is always full, so a rotation takes 3 and never 2.
    timed = queue(0.002, 0.1, 1, D("time-limited", target_rotation=2.5))
    system = pc.System([timed, queue(EVERY(0.5), 1, 1, "1-limited", capacity=2)])
    with pytest.raises(pc.UnstableError, match='queue "Q1"'):
        pc.solve(system, max_customers=1e6)


def test_a_class_below_an_overloaded_buffer_is_not_proven_stable():
    classes = [pc.CustomerClass(arrival_rate=2, capacity=8), pc.CustomerClass(arrival_rate=0.1)]
    system = pc.System([pc.Queue(classes=classes, service=EXP(1), discipline="exhaustive")])
    with pytest.raises(pc.UnstableError, match="Q1/2"):
        pc.solve(system, max_customers=1e6)


def test_a_run_that_saw_no_visit_end_has_no_interval():
    system = pc.System([queue(1.3, EXP(1), 1, capacity=60), queue(0.01, 1, 1)])
    result = pc.solve(system, method="simulation", max_customers=1e6)
    loss = result.measure("loss_probability", 0)
    assert loss.kind == "approximation" and loss.value == pytest.approx(1 - 1 / 1.3, abs=0.01)
    assert (1, "mean_wait", None) not in result.measures
    assert "too few visits ended" in " ".join(result.notes)


def test_a_periodic_source_may_fill_its_slot_but_a_random_one_may_not():
    slot = D("time-limited", min_time=0.2, max_time=0.2, overrun=False)
    result = pc.solve(pc.System([queue(EVERY(1), 0.2, 0.05, slot)] * 4), precision=0.05)
    wait = result.measure("mean_wait", 0)
    assert abs(wait.value - 0.5) <= 2 * wait.error and "never clear" in " ".join(result.notes)
    for others in ([queue(1, 0.2, 0.05, slot)] * 4, [queue(EVERY(1), EXP(1))]):
        with pytest.raises(pc.UnstableError):
            check_stability(pc.System(others))


def batch_tail(time, size, rate):
    """Erlang's wait for the M/D/1 queue of whole batches, plus those ahead in one's own."""

    def waits_at_most(t):
        k = np.arange(int(t // size) + 1)
        terms = (rate * (k * size - t)) ** k * np.exp(rate * (t - k * size))
        return (1 - rate * size) * (terms / np.cumprod(np.maximum(k, 1))).sum()

    return 1 - sum(waits_at_most(time - ahead) for ahead in range(int(time) + 1)) / size


@pytest.mark.parametrize("service", [EVERY(1), pc.Uniform(1 - 1e-4, 1 + 1e-4)])
def test_the_inversion_knows_of_steps_that_are_too_fine_for_it(service):
    system = pc.System([queue(5e-4, service, batch=200)])
    for time in (120.1, 150.3, 180.9):
        tail = pc.solve(system, exceeds=[time], precision=0.05).measure(f"wait_exceeds.{time}", 0)
        reach = tail.error * (1 if tail.kind == "exact" else 2)
        assert abs(tail.value - batch_tail(time, 200, 5e-4)) <= reach + 1e-9


def test_the_sojourn_has_a_step_at_each_measured_time():
    # Next to no one waits, so the sojourn is the service, which passes 1500 one time in four.
    system = pc.System([queue(1e-12, pc.Empirical(range(1, 2001)))])
    point = pc.distribution(system, "sojourn", 0, [1500], analytic=True).points[0]
    assert abs(point.cdf - 0.75) <= point.error


@pytest.mark.parametrize("unit", [1, 0.1, 0.7, 1e-9])
def test_ties_do_not_depend_on_the_unit(unit):
    def solved(*queues, **options):
        return pc.solve(pc.System(queues).with_time_scaled(unit), max_customers=1e5, **options)

    three = f"{3 * unit:.6g}"
    batches = solved(queue(EVERY(10), 1, batch=5), exceeds=[0, three])
    assert batches.measure(f"wait_exceeds.{three}", 0).value == pytest.approx(0.2, abs=1e-3)
    assert batches.measure("wait_exceeds.0", 0).value == pytest.approx(0.8, abs=1e-3)
    # A service ends before the arrival of that moment, so one in three is served.
    lossy = solved(queue(EVERY(1), 3, capacity=1))
    assert lossy.measure("loss_probability", 0).value == pytest.approx(2 / 3, abs=1e-3)
    # The second comes just as the server leaves the first, and is admitted at once.
    rows = ((0, 14, "exhaustive"), (14, 21, "gated"), (7, 28, "exhaustive"))
    gates = solved(*(queue(EVERY(70), b, 0, rule, offset=due) for due, b, rule in rows))
    assert [gates.measure("mean_wait", k).value / unit for k in range(3)] == pytest.approx(
        [0, 0, 28]
    )


@pytest.mark.parametrize(
    ("form", "unit"),
    [("1700000000{:09d}", "ns"), ("1700000000.{:09d}", "s"), ("1.700000000{:09d}e9", "s")],
)
@pytest.mark.parametrize(("time_unit", "nanosecond"), [("ns", 1), ("min", 1e-9 / 60)])
def test_nanoseconds_since_1970_keep_their_digits(tmp_path, form, unit, time_unit, nanosecond):
    times = [0, 100, 201, 5003]
    (tmp_path / "t.csv").write_text("time\n" + "\n".join(map(form.format, times)))
    trace = f"{{file: t.csv, column: time, unit: {unit}}}"
    (tmp_path / "s.yaml").write_text(
        f"time_unit: {time_unit}\nqueues: [{{trace: {trace}, service: 1 ns, discipline: gated}}]"
    )
    gaps = np.diff(pc.load(tmp_path / "s.yaml").queues[0].trace.times) / nanosecond
    assert gaps == pytest.approx(np.diff(times), abs=1e-3)


def test_listed_times_with_too_many_digits_are_refused():
    with pytest.raises(pc.InputError, match="Subtract the first time"):
        pc.Trace([1_700_000_000_000_000_000 + 100 * k for k in range(10)])


def rate_of(text):
    text = f"time_unit: s\nqueues: [{{arrival_rate: {text}/s, service: 0, discipline: gated}}]"
    return pc.loads(text).queues[0].arrival_rate


def test_a_prefix_on_a_noun_is_applied_or_refused():
    thousands = ("kframes", "Kops", "kiloframes", "k-events", "kreq", "kTokens")
    assert {rate_of(f"5 {noun}") for noun in thousands} == {5000}
    assert rate_of("5 Mpackets") == 5e6
    assert {
        rate_of(f"5 {noun}") for noun in ("kits", "keys", "meals", "Messages", "Guests", "kg")
    } == {5}
    for noun in ("kflanges", "kWidgets", "k cars", "Mops", "hundred eggs", "kilowidgets", "mreq"):
        with pytest.raises(pc.InputError, match="Write the number in full"):
            rate_of(f"5 {noun}")


@pytest.mark.parametrize("part", ["switchover", "service"])
@pytest.mark.parametrize("probability", [1e-6, 1e-8])
def test_an_interval_allows_for_a_long_time_that_was_never_drawn(part, probability):
    rare = pc.Discrete((0.5, probability**-0.5), (1 - probability, probability))
    system = pc.System([replace(queue(0.3, 1, 0.1), **{part: rare}), queue(0.1, 1, 0.1)])
    truth = pc.solve(system).measure("mean_wait", 1).value
    for seed in range(8):
        result = pc.solve(system, method="simulation", max_customers=5e5, seed=seed)
        wait = result.measure("mean_wait", 1)
        assert wait.error is None or abs(wait.value - truth) <= wait.error


def test_a_deviation_allows_for_the_tail_of_a_wide_lognormal():
    system = pc.System([queue(0.3, pc.Lognormal(1, 100))])
    mean = 0.3 * 101 / 1.4
    truth = math.sqrt(mean**2 + 0.3 * 101**3 / 2.1)  # Takacs's formula
    runs = (
        pc.solve(system, method="simulation", std=True, max_customers=5e5, seed=k)
        for k in range(20)
    )
    found = [run.measure("std_wait", 0) for run in runs]
    assert sum(m.error is None or abs(m.value - truth) <= m.error for m in found) >= 18


def test_an_idle_server_keeps_its_phase_on_a_lattice():
    system = pc.System([queue(0.02, EXP(0.1), pc.Discrete((0, 1), (0.5, 0.5)))])
    exact, found = (
        pc.solve(system, method=method, percentiles=[30], precision=0.003).measure(
            "wait_percentiles.30", 0
        )
        for method in ("branching", "simulation")
    )
    assert abs(found.value - exact.value) <= 2 * found.error


def test_rotations_differ_behind_a_global_gate():
    keys = (("slow", 0.06, 10), ("middle", 0.05, 2), ("quick", 1, 0.1))
    system = pc.System([queue(rate, b, 1, "globally-gated", name=name) for name, rate, b in keys])
    best = pc.optimize(system, "order").to_dict()
    assert best["search"] == "complete" and best["after"]["order"] == ["quick", "middle", "slow"]
    assert best["after"]["aim"]["value"] == pytest.approx(18.8203828829)


def test_no_approximation_stands_for_very_regular_gaps():
    system = pc.System([queue(pc.Erlang(2.1, 4), 1, 0.02), queue(pc.Erlang(19, 4), 0.3, 0.02)])
    for tried in (system, pc.System([queue(pc.Erlang(4.2, 4), 1, 0.02)] * 2)):
        with pytest.raises(pc.NoMethodError, match="so regular"):
            pc.solve(tried, analytic=True)
    assert "many times off" in pc.solve(system, method="renewal-approximation").notes[0]


def test_a_distribution_takes_a_position():
    system = pc.System([queue(0.3, EXP(1), EXP(1)), queue(0.1, EXP(1), 0.5)])
    assert pc.distribution(system, "cycle", 1, [2]) == pc.distribution(system, "cycle", "Q2", [2])
    with pytest.raises(pc.InputError, match="from 0 to 1"):
        pc.distribution(system, "cycle", 2)


@pytest.mark.parametrize("z", [0, 1e-13])
def test_borsts_case_one_has_its_limit_at_zero(z):
    system = pc.System([queue(0.3, EXP(1), EXP(0.5), selective(0, 0.4))], servers=2)
    empty = pc.distribution(system, "found", 0, [0], method="markov-chain").points[0]
    assert abs(papers.at_visit_start(system, 0, [z]) - empty.probability) <= empty.error


def test_a_short_run_in_heavy_traffic_claims_no_interval_that_misses():
    # The virtual customers of the second queue take nine tenths of the effort.
    service = pc.Discrete([0, 2], [0.5, 0.5])
    system = pc.System([queue(0.97, service), queue(0, EXP(1), batch=5)])
    exact = 0.97 * 2 / (2 * 0.03)  # Pollaczek and Khinchine's formula
    for seed in range(10):
        result = pc.solve(system, method="simulation", max_customers=4e5, seed=seed)
        wait = result.measure("mean_wait", 0)
        assert wait.kind == "approximation" or abs(wait.value - exact) <= 1.5 * wait.error


def test_no_approximation_starts_from_an_unstable_poisson_system():
    regular = queue(EVERY(2), 0.5, 2, "semi-exhaustive")
    with pytest.raises(pc.NoMethodError, match="would be unstable"):
        pc.solve(pc.System([regular, queue(0.01, 1, 0.5)]), method="renewal-approximation")


def test_a_server_on_a_fixed_timetable_is_given_time_to_fall_into_step_with_a_trace():
    # Nothing here is random, so one long replay shows the steady state.
    steps = [
        2,
        7,
        8,
        12,
        12,
        14,
        14,
        23,
        36,
        37,
        41,
        44,
        50,
        56,
        56,
        57,
        57,
        59,
        67,
        69,
        73,
        76,
        81,
    ]
    trace = pc.Trace(1.2741869168655138 * np.array([*steps, 87, 90, 94, 95, 95, 97, 97]))
    rule = D("semi-exhaustive", linger=0.2129995969772168)
    own = pc.Queue(
        trace=trace, service=1.034095847714581, switchover=1.0443413121700986, discipline=rule
    )
    system = pc.System([own])
    log = history_of(system, Request(), 60_000).customers[30_000:]
    settled = np.mean(log["start"] - log["arrival"])
    wait = pc.solve(system, precision=0.05).measure("mean_wait", 0)
    assert abs(wait.value - settled) <= 2 * wait.error + 1e-9


def test_a_binomial_visit_can_linger_for_ever():
    held = queue(EVERY(2), 0.1, 0.5, D("binomial-exhaustive", probability=0.3, linger=2))
    with pytest.raises(pc.UnstableError, match="never leaves"):
        check_stability(pc.System([held, queue(0.1, 1, 0.5)]))


def test_replications_do_not_hide_a_backlog_that_never_levels_off():
    # Each visit has a chance of one half to serve one, which is just what the trace needs.
    rule = D("1-limited", max_time=pc.Discrete([0, 1], [0.5, 0.5]))
    own = pc.Queue(trace=pc.Trace([0, 2.9, 6]), service=1, switchover=1, discipline=rule)
    try:
        result = pc.solve(pc.System([own]), max_customers=4e5)
    except pc.UnstableError:
        return
    assert result.measure("mean_wait", 0).kind == "approximation"


def test_visits_that_take_no_time_are_named_however_short_the_run():
    never = D("gated", target_rotation=0.2, overrun=False)
    system = pc.System([queue(0.1, 4.8, 1, never, patience=1)], skip_empty=True)
    with pytest.raises(pc.InputError, match="No time can pass"):
        pc.solve(system, max_customers=4e5)


def test_a_random_time_limit_makes_idle_cycles_random():
    # An idle cycle is the round trip and a linger, which the limit cuts to 0 half of the time.
    rule = D("exhaustive", max_time=pc.Discrete([0, 2], [0.5, 0.5]), linger=2)
    system = pc.System([queue(1e-3, 1e-3, 0, rule, round_trip=10)])
    for seed in range(3):
        result = pc.solve(system, visits=True, precision=0.02, max_customers=4e5, seed=seed)
        cycle = result.measure("mean_cycle", 0)
        assert abs(cycle.value - 11) <= 2 * cycle.error + 0.02


def test_a_queue_that_no_one_joins_makes_no_system_unstable():
    closed = D("exhaustive", target_rotation=0.1, overrun=False)
    system = pc.System([queue(0, 1, 1, closed), queue(0.3, 1, 1)])
    assert pc.solve(system, precision=0.05, max_customers=4e5).measure("mean_wait", 1).value > 0


def test_periodic_sources_may_fill_the_server_exactly():
    system = pc.System([queue(EVERY(0.8), 0.2, 0, D("binomial-gated", probability=0.9))] * 4)
    assert pc.solve(system, precision=0.05).measure("mean_wait").value < 0.6


@pytest.mark.long
def test_a_queue_of_rate_zero_counts_the_passes_of_a_customer_who_returns():
    # Only the first of its two passes waits, for half of the constant cycle of 2.
    system = pc.System([queue(0, 1, 1), queue(1e-3, 1e-3, 1)], routing={"Q1": {"Q1": 0.5}})
    assert pc.solve(system).measure("mean_wait", 0).value == pytest.approx(0.5, abs=1e-3)
    simulated = pc.solve(system, method="simulation", precision=0.05).measures
    assert (0, "mean_wait", None) not in simulated


def test_a_backlog_that_overflows_the_simulator_is_called_unstable():
    late = D("exhaustive", target_rotation=0.25)
    queues = [queue(2, 0.8, 0, late, patience=1), queue(1.3, 0, 0, late)]
    queues.append(queue(EVERY(0.4), 0.9, 0, late, capacity=5, round_trip=8.5))
    with pytest.raises(pc.UnstableError):
        pc.solve(pc.System(queues, skip_empty=True), max_customers=4e5)


def test_the_cycle_of_idle_servers_that_delay_each_other_is_the_same_from_any_first_queue():
    held = pc.Discipline("e-limited", limit=5, max_time=0.3, min_time=0.3)
    queues = [
        pc.Queue(name="a", arrival_rate=0.005, batch=2, service=1, discipline=held),
        pc.Queue(name="b", arrival_rate=0.008, service=0.7, round_trip=0.6, discipline="gated"),
        pc.Queue(name="c", arrival_rate=0.01, service=0.1, round_trip=0.2, discipline="gated"),
    ]
    first, second = (
        pc.solve(
            pc.System(order, servers=2, pool="independent"), visits=True, max_customers=2 * 10**6
        ).measure("mean_cycle", "a")
        for order in (queues, [*queues[1:], queues[0]])
    )
    assert abs(first.value - second.value) < 1.5 * (first.error + second.error)


def test_servers_that_claim_more_than_their_time_allows_are_not_proven_stable():
    # Each visit has time for one service, and the two servers could make enough visits. But one
    # that finds the other at the gate finds everyone claimed.
    def system(discipline):
        queues = [queue(0.58, 0.75, 1.14, discipline), queue(0.3, 1, 0.8, "1-limited")]
        return pc.System(queues, servers=2, pool="independent")

    claims_a_few = system(D("g-limited", limit=3, max_time=0.75, overrun=False))
    assert is_proven_stable(claims_a_few) and is_seen_to_settle(claims_a_few, seed=0)
    claims_everyone = system(D("gated", max_time=0.75, overrun=False))
    assert not is_proven_stable(claims_everyone)
    assert is_seen_to_grow(claims_everyone, seed=0)


def test_replications_beside_a_saturated_queue_start_at_any_phase_of_its_cycle():
    slot = D("e-limited", limit=3, min_time=1)
    flooded = D("e-limited", limit=1)
    periodic = pc.Queue(
        interarrival=0.9, capacity=1, service=0.1, setup=3.3, switchover=0.5, discipline=flooded
    )
    busy = pc.Queue(saturated=True, service=0.3, setup=7.3, switchover=0.4, discipline=slot)
    system = pc.System([periodic, busy])
    found = pc.solve(system, method="simulation", max_customers=10**6).measure("utilization")
    cycle = 3.3 + 0.1 + 0.5 + 7.3 + 1 + 0.4
    assert abs(found.value - (0.1 + 3 * 0.3) / cycle) <= 1.5 * found.error


def test_servers_that_wait_out_a_round_trip_together_let_time_pass():
    # The token is always late after the round trip, so no one is ever served.
    late = D("gated", target_rotation=0.2)
    starved = queue(0.03, 1, 1, late, round_trip=1)
    with pytest.raises(pc.UnstableError):
        pc.solve(pc.System([starved], servers=2, pool="independent", skip_empty=True))
