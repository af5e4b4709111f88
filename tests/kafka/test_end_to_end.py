"""The service at its ordinary work."""

import json

import numpy as np
import pytest

import cellgauge
from cellgauge_service.kafka import open_producer
from cellgauge_service.wire import encode_frame, encode_sample
from tests.kafka.traffic import OUTPUTS, START_S, Site, assert_as_calm, messages, published
from tests.support.kafka_service import until

pytestmark = [pytest.mark.kafka, pytest.mark.slow]


async def test_a_measured_log_is_answered_accurately_and_a_restart_changes_nothing(app, data):
    [path] = data.glob("samsung_20r/fuds_25C_80.*")
    log, model = cellgauge.read_log(path), "samsung-inr18650-20r"
    time_s = START_S + log.time_s
    samples = [
        encode_sample("cell", *sample)
        for sample in zip(time_s, log.current_a, log.voltage_v, log.temperature_c, strict=True)
    ]
    for half in (samples[: len(samples) // 2], samples[len(samples) // 2 :]):
        service = await app.serve(model=model).ready()
        await app.publish(half)
        await app.drained()
        await service.stop()

    answers = await messages(app)
    assert [answer["timestamp"] for answer in answers] == time_s.tolist()
    offline = cellgauge.estimate(
        cellgauge.load_model(model), time_s, log.current_a, log.voltage_v, log.temperature_c
    )
    assert [answer["soc"] for answer in answers] == offline.soc.tolist()
    assert [answer["soc_std"] for answer in answers] == offline.soc_std.tolist()
    error = (np.array([answer["soc"] for answer in answers]) - log.soc_ref)[time_s - time_s[0] >= 300]
    assert np.sqrt(np.mean(error**2)) <= 0.01


async def test_a_calm_service_publishes_what_the_processor_makes_from_the_earliest_record(app):
    await app.create_topics(3)
    records = Site().records(100)
    await app.publish(records)
    service = await app.serve("--output-format", "json", "--compression", "zstd").ready()

    await assert_as_calm(app, repeats=False, output_format="json")
    outputs = await published(app)
    assert {output for output, _ in outputs} == set(OUTPUTS)
    assert 0 <= json.loads(outputs["soc", 0][0][1])["soc"] <= 1
    assert await service.metric("cellgauge_records_total") == len(records)
    assert await service.metric("cellgauge_lag_records") == 0
    assert await service.get("/healthz") == (200, "ok\n")
    await service.stop()
    assert all(line.startswith("{") for line in service.output().splitlines())
    assert {entry["message"] for entry in service.events() if entry["level"] != "info"} == {"records refused"}


async def test_all_four_codecs_are_read(app):
    await app.create_topics()
    site = Site()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        await app.publish(site.records(10), compression_type=codec)
    app.serve()
    await assert_as_calm(app, repeats=False)
    assert len(await messages(app)) == 40 * 22


async def test_aborted_input_is_not_read_and_leaves_no_lag(app):
    await app.create_topics()
    async with open_producer(app.settings, transactional_id=f"{app.id}-source") as producer:
        for name in ("aborted", "kept", "aborted again", "aborted once more", "kept too"):
            end = producer.commit_transaction if "kept" in name else producer.abort_transaction
            await producer.begin_transaction()
            key, value = encode_sample(name, START_S, 1.0, 3.7)
            await producer.send_and_wait(app.topics.measurements, value, key)
            await end()
    service = await app.serve().ready()
    await app.drained()
    assert [answer["cell_id"] for answer in await messages(app)] == ["kept", "kept too"]
    assert await service.metric("cellgauge_lag_records") == 0


async def test_a_record_without_a_kafka_timestamp_is_answered(app):
    await app.create_topics()
    async with open_producer(app.settings) as producer:
        for second in range(3):
            key, value = encode_sample("cell", START_S + second, 1.0, 3.7)
            await producer.send_and_wait(app.topics.measurements, value, key, timestamp_ms=-1)
    app.serve()
    await app.drained()
    assert [answer["flags"] for answer in await messages(app)] == [["start"], [], []]


def as_json(**fields):
    sample = {"timestamp": START_S, "current_a": 1.0, "voltage_v": 3.7} | fields
    return str(sample["cell_id"]).encode(), json.dumps(sample).encode()


async def test_messages_from_the_field_get_their_answers_through_a_restart(app):
    await app.create_topics(2)
    key, value = as_json(cell_id="bom")
    records = [
        as_json(cell_id="pack-volts", voltage_v=450),
        as_json(cell_id="millivolts", voltage_v=3700),
        as_json(cell_id="milliseconds", timestamp=START_S * 1000),
        *(as_json(cell_id="1970", timestamp=time_s) for time_s in (*range(10), START_S)),
        *(as_json(cell_id="ahead", timestamp=START_S + step_s) for step_s in (0, 3e8, 10, 20, 30)),
        *(as_json(cell_id="uneven", timestamp=START_S + at_s) for at_s in (0, 0, 0.026, -1, 1, 61)),
        *(
            encode_frame("holed", START_S + at_s, 1.0, [3.7, hole])
            for at_s, hole in enumerate((3.7, None, np.nan))
        ),
        as_json(cell_id=7, current_a="1.0", voltage_v="3.7"),
        (key, b"\xef\xbb\xbf" + value),
        (None, as_json(cell_id="keyless")[1]),
        (b"empty", None),
    ]
    for part in (records[:16], records[16:]):
        service = app.serve()
        await app.publish(part)
        await app.drained()
        await service.stop()

    await assert_as_calm(app, repeats=False)
    answers, letters = await messages(app), await messages(app, "dead_letters")
    refused = {letter["key"]: letter for letter in letters}
    assert refused.keys() >= {b"pack-volts", b"millivolts", b"milliseconds", None, b"empty"}
    assert "millivolt" in refused[b"millivolts"]["detail"]
    assert "timestamp_unit" in refused[b"milliseconds"]["detail"]
    assert len(answers) + len(letters) == len(records)
    last = {answer.get("cell_id") or answer["pack_id"]: answer for answer in answers}
    for name in ("1970", "ahead", "uneven", "7"):
        assert last[name]["soc"] == pytest.approx(last["bom"]["soc"], abs=0.05), name
    assert last["ahead"]["flags"] == []
    assert last["holed"]["flags"][0] == []
    assert last["holed"]["flags"][1]


async def test_a_flood_of_bad_records_stalls_no_good_one_and_does_not_flood_the_log(app):
    await app.create_topics()
    service = await app.serve().ready()
    random = np.random.default_rng(1)
    junk = [(b"junk", b"\xc1" + random.bytes(20))] * 1000
    await app.publish(record for good in Site(cells=1, packs=0).records(50) for record in (*junk, good))
    await app.publish([(b"large", random.bytes(1_000_000))])

    await assert_as_calm(app, repeats=False)
    assert len(await messages(app)) == 50
    assert await service.metric("cellgauge_dead_letters_total") > 50_000
    assert 0 < len(service.events("records refused")) <= 40


async def test_a_hundred_thousand_ids_leave_series_and_cells_capped(app):
    await app.create_topics()
    service = await app.serve(max_cells_per_partition=25_600, metrics_max_cells=50).ready()
    await app.publish(encode_sample(f"cell-{number}", START_S, 1.0, 3.7) for number in range(100_000))
    await app.drained()

    named = {sample.labels["cell_id"] for sample in await service.samples() if "cell_id" in sample.labels}
    assert 0 < len(named) <= 50
    assert await service.metric("cellgauge_dead_letters_total", reason="too_many_cells") == 100_000 - 25_600


async def test_idle_cells_expire_and_are_counted(app):
    await app.create_topics()
    service = await app.serve(idle_expiry_s=0.2).ready()
    site = Site(cells=1, packs=0)

    async def some_have_expired():
        await app.publish(site.records(1))
        return await service.metric("cellgauge_recovery_events_total", event="cells_expired")

    await until(some_have_expired, interval_s=0.3)
    await assert_as_calm(app, repeats=False, idle_expiry_s=0.2)
