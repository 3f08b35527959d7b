"""The library as a notebook uses it."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from scipy import stats

import polling_core as pc
from polling_core import papers
from tests.builders import EXP

RING = pc.System(
    [
        pc.Queue(
            name="hub",
            arrival_rate=0.3,
            service=EXP(1),
            switchover=EXP(0.1),
            discipline=pc.Discipline("e-limited", 2),
        ),
        pc.Queue(name="<i>", arrival_rate=0.2, service=EXP(1), discipline="gated"),
    ]
)
PUBLIC = {name: getattr(module, name) for module in (pc, papers) for name in module.__all__}
MANUAL = (Path(__file__).parents[1] / "docs" / "python-api.md").read_text("utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_parameters_an_example_and_a_place_in_the_manual(
    name, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("ring.yaml").write_text(pc.dumps(RING))
    public = PUBLIC[name]
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    parameters = () if is_error else inspect.signature(public).parameters
    words = set(re.findall(r"\w+", public.__doc__.partition(">>>")[0]))
    if "options" in words and "solve" in words:
        words |= set(inspect.signature(pc.solve).parameters)
    assert [each for each in parameters if each not in words] == []
    test = doctest.DocTestParser().get_doctest(public.__doc__, PUBLIC | {"ring": RING}, name, "", 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted and not outcome.failed
    assert re.search(rf"`(\w+\.)?{name}\b", MANUAL)


def test_results_become_records_and_tables():
    result = pc.solve(RING)
    first = result.to_records()[0]
    assert (first["queue"], first["value"]) == ("hub", float(result.measure("mean_wait", "hub")))
    assert len(repr(result)) < 200 and len(repr(RING)) < 100
    assert "<table" in result._repr_html_() and "<i>" not in result._repr_html_()
    records = pc.sweep(RING, {"load": [0.2, 0.4]}).to_records()
    assert {record["load"] for record in records} == {0.2, 0.4}


@pytest.mark.parametrize(
    ("frozen", "kind"),
    [
        (stats.gamma(3, scale=0.2), "exact"),
        (stats.lognorm(0.5, scale=0.7), "exact"),
        (stats.uniform(0.2, 0.6), "exact"),
        (stats.beta(2, 5, loc=0.3), "approximation"),
    ],
)
def test_a_scipy_distribution_is_a_distribution(frozen, kind):
    system = pc.System([pc.Queue(arrival_rate=0.8, service=frozen, discipline="exhaustive")])
    result = pc.solve(system, percentiles=[90])
    by_pollaczek = 0.8 * frozen.moment(2) / (2 * (1 - 0.8 * frozen.mean()))
    assert float(result.measure("mean_wait", 0)) == pytest.approx(by_pollaczek)
    assert result.measure("wait_percentiles.90", 0).kind == kind


def test_a_scipy_distribution_that_can_be_negative_is_refused():
    with pytest.raises(pc.InputError, match="negative"):
        pc.Queue(arrival_rate=0.1, service=stats.norm(1), discipline="gated")
