import math
import re

import pytest

import polling_core as pc
from polling_core.stability import check_stability, is_proven_stable, traffic_limit
from tests.builders import EXP, queue


def beside_a_light_queue(discipline, **more):
    return pc.System([queue(0.1, 1, 0.5), queue(0.4, 0.5, 1.5, discipline, name="busy", **more)])


@pytest.mark.parametrize(
    ("discipline", "use"),
    [
        ("gated", 0.3),
        ("1-limited", 0.3 + 0.4 * 2),
        (("e-limited", 4), 0.3 + 0.4 * 2 / 4),
        (("g-limited", 2), 0.3 + 0.4 * 2 / 2),
        (("bernoulli", 0.75), 0.3 + 0.4 * 2 * 0.25),
    ],
)
def test_limit_follows_the_papers_condition(discipline, use):
    assert traffic_limit(beside_a_light_queue(discipline)) == pytest.approx(1 / use, rel=1e-12)


def test_semi_exhaustive_limit_is_the_root_of_its_condition():
    x = traffic_limit(beside_a_light_queue("semi-exhaustive"))
    assert 0.3 * x + 0.4 * x * 2 * (1 - 0.2 * x) == pytest.approx(1, rel=1e-12)


def test_message_names_the_queue_and_a_factor_that_hints_it():
    system = beside_a_light_queue("1-limited")
    with pytest.raises(pc.UnstableError, match='"busy"') as caught:
        pc.solve(system)
    assert '"Q1"' not in str(caught.value)
    factor = float(re.search(r"below ([\d.]+\d)", str(caught.value))[1])
    assert factor == pytest.approx(1 / 1.1, abs=1e-3)
    check_stability(system.with_traffic(factor))


def test_a_load_of_one_up_to_rounding_is_unstable():
    with pytest.raises(pc.UnstableError):
        pc.solve(pc.System([queue(rate, 1) for rate in (0.1, 0.2, 0.7 - 1e-16)]))


def test_a_queue_with_a_capacity_is_never_unstable():
    result = pc.solve(pc.System([queue(2, EXP(1), capacity=3)]))
    assert result.measure("loss_probability", 0).value == pytest.approx(8 / 15)


def test_a_table_gives_a_queue_its_limit_at_each_visit():
    queues = [queue(0.5, 0.2, 1, "1-limited", name="a"), queue(0.01, 1, 0.1, name="b")]
    once, twice = (traffic_limit(pc.System(queues, order=list(o))) for o in ("ab", "aba"))
    assert (once, twice) == pytest.approx((1 / (0.11 + 0.55), 1 / (0.11 + 0.5 * 2.1 / 2)))


def test_infinitely_many_servers_carry_any_load():
    assert traffic_limit(pc.System([queue(50, 1, 1, "gated")], math.inf)) == math.inf


def test_skipping_sends_the_server_from_the_longest_queue_to_a_short_one():
    """Each customer of the first queue then costs a visit to the second, and so 7 units of time."""
    busy = pc.Queue(arrival_rate=0.3, service=0.5, switchover=0.5, discipline="1-limited")
    full = pc.Queue(arrival_rate=1, capacity=2, service=1, switchover=5, discipline="1-limited")
    assert is_proven_stable(pc.System([busy, full], order="longest-queue"))
    assert not is_proven_stable(pc.System([busy, full], order="longest-queue", skip_empty=True))
