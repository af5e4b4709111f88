import socket

import aiohttp
import pytest

from cellgauge import CellgaugeError
from cellgauge_service.broker import free_port
from cellgauge_service.http import serve_http


def http(port, liveness=lambda: None):
    async def scrape():
        return b"metric 1\n"

    return serve_http("127.0.0.1", port, scrape=scrape, liveness=liveness, readiness=lambda: None)


async def test_a_failing_probe_says_why_and_leaves_the_others_alone():
    port, answers = free_port(), {}
    async with http(port, liveness=lambda: "stuck"):
        for path in ("healthz", "readyz", "metrics"):
            async with aiohttp.request("GET", f"http://127.0.0.1:{port}/{path}") as answer:
                answers[path] = answer.status, await answer.text()
    assert answers == {"healthz": (503, "stuck\n"), "readyz": (200, "ok\n"), "metrics": (200, "metric 1\n")}


async def test_a_taken_port_names_the_setting():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(CellgaugeError, match="http_port"):
        async with http(taken.getsockname()[1]):
            pass
