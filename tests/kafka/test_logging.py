import json
import logging

from cellgauge_service.logging import JsonFormatter, RateLimit, TextFormatter


def record(level=logging.WARNING, **fields):
    return logging.makeLogRecord(
        {"msg": "record refused", "levelno": level, "levelname": "WARNING", **fields}
    )


def test_json_entries_hold_their_fields_on_one_line():
    line = JsonFormatter().format(record(key="a\nb", offset=3))
    assert "\n" not in line
    assert {
        "level": "warning",
        "message": "record refused",
        "key": "a\nb",
        "offset": 3,
    }.items() <= json.loads(line).items()


def test_users_text_cannot_forge_a_line_or_steer_the_terminal():
    assert TextFormatter().format(record(key="\x1b[2J\nerror")).isprintable()


def test_a_flood_is_cut_short_and_its_size_is_told_a_minute_later(monkeypatch):
    now = 0.0
    monkeypatch.setattr("cellgauge_service.logging.time.monotonic", lambda: now)
    limit = RateLimit()
    assert sum(limit.filter(record(reason="a")) for _ in range(1000)) == 10
    assert limit.filter(record(reason="b"))
    now = 61.0
    later = record(reason="a")
    assert limit.filter(later)
    assert later.suppressed == 990
