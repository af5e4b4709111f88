import pytest

from benchmarks.speed.figures import Figure, Target, markdown


@pytest.mark.parametrize(
    ("figure", "line"),
    [
        (
            Figure("a", 123_456, "/s", Target(0.7), "relay", 1e5),
            "a|123,000 /s|relay: 100,000 /s|1.23|≥ 0.7|yes",
        ),
        (Figure("b", 50, "/s", Target(0.7), "relay", 100), "b|50 /s|relay: 100 /s|0.5|≥ 0.7|no"),
        (Figure("c", 30, "ms", Target(2, at_most=True), "relay", 20), "c|30 ms|relay: 20 ms|1.5|≤ 2|yes"),
        (Figure("d", 101, "ms", Target(100, at_most=True, unit="ms")), "d|101 ms|||≤ 100 ms|no"),
        (Figure("e", float("nan"), "MB", Target(2, at_most=True)), "e|nan MB|||≤ 2|no"),
        (Figure("f", 1.5, "s"), "f|1.5 s||||"),
    ],
)
def test_a_target_judges_the_ratio_or_without_a_peer_the_figure(figure, line):
    cells = markdown([figure]).splitlines()[-1].split("|")[1:-1]
    assert "|".join(cell.strip() for cell in cells) == line
