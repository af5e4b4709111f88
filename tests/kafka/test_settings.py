"""Settings from flags, variables and a file."""

import os

import pytest
import typer

from cellgauge import CellgaugeError
from cellgauge_service.broker import free_port
from cellgauge_service.cli.app import main
from cellgauge_service.cli.settings_flags import with_settings
from cellgauge_service.settings import ConnectionSettings, Settings, load_settings
from cellgauge_service.settings.sources import misspelt_variables
from tests.kafka.settings_page import PAGE, up_to_date_page
from tests.support.kafka import App


@pytest.fixture(autouse=True)
def variables(monkeypatch):
    """No CELLGAUGE_* variables but those that a test sets by calling this."""
    for name in [name for name in os.environ if name.startswith("CELLGAUGE_")]:
        monkeypatch.delenv(name)

    def set_variables(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"CELLGAUGE_{name}", str(value))

    return set_variables


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "cellgauge.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def from_flags(*arguments):
    seen = []

    @with_settings
    def command(*, settings: Settings):
        seen.append(settings)

    app = typer.Typer()
    app.command()(command)
    app(list(map(str, arguments)), standalone_mode=False)
    return seen[0]


def test_flags_beat_variables_which_beat_the_file(variables, file):
    path = file('app_id = "file"\nhttp_port = 1\npartitions = 1\nexactly_once = true')
    variables(APP_ID="variable", HTTP_PORT=2)
    settings = from_flags("--config", path, "--app-id", "flag", "--no-exactly-once")
    assert (settings.app_id, settings.http_port, settings.partitions) == ("flag", 2, 1)
    assert not settings.exactly_once


def test_one_file_serves_a_command_that_needs_only_the_connection(variables, file):
    variables(CONFIG=file('bootstrap_servers = ["a:1", "[::1]:2"]\nestimator = "coulomb"'))
    assert load_settings(ConnectionSettings).bootstrap_servers == "a:1,[::1]:2"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_read(file, encoding):
    path = file('# Prüfstand\r\napp-id = "bench"\r\n', encoding)
    assert load_settings(Settings, config=path).app_id == "bench"


def test_what_kubernetes_sets_for_a_service_changes_nothing(variables):
    address = "tcp://10.96.0.7:8000"
    variables(PORT=address, SERVICE_HOST="10.96.0.7", SERVICE_PORT=8000, SERVICE_PORT_HTTP=8000)
    variables(PORT_8000_TCP=address, PORT_8000_TCP_PORT=8000, HTTP_PORT=address, MODEL="")
    assert load_settings(Settings) == Settings()
    assert not list(misspelt_variables())


def test_a_misspelt_variable_is_noticed(variables):
    variables(BOOTSTRAP_SERVER="a:1")
    assert list(misspelt_variables()) == [("CELLGAUGE_BOOTSTRAP_SERVER", "CELLGAUGE_BOOTSTRAP_SERVERS")]


@pytest.mark.parametrize("text", ["5, 30", "[5, 30]"])
def test_a_list_is_written_with_commas_or_as_json(text):
    assert from_flags("--limit-horizons-s", text).limit_horizons_s == (5, 30)


def test_a_list_may_start_with_a_pattern_in_brackets():
    assert from_flags("--models-by-id", "[ab]*=a123-26650").models_by_id == ["[ab]*=a123-26650"]


def test_a_repeated_list_flag_adds_to_the_list():
    assert from_flags("--models-by-id", "a*=x", "--models-by-id", "b*=y").models_by_id == ["a*=x", "b*=y"]


def test_topics_follow_the_app_id_unless_renamed():
    topics = from_flags("--app-id", "depot", "--soc-topic", "charge").topics
    assert (topics.measurements, topics.dead_letters, topics.soc) == (
        "depot.measurements",
        "depot.dead-letters",
        "charge",
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"HTTP_PORT": "eighty"}, "CELLGAUGE_HTTP_PORT: .*integer.*got 'eighty'"),
        ({"CHECKPOINT_INTERVAL_S": "nan"}, "CELLGAUGE_CHECKPOINT_INTERVAL_S: .*finite"),
        ({"OUTPUT_FORMAT": "xml"}, "'msgpack' or 'json'"),
        ({"BOOTSTRAP_SERVERS": "PLAINTEXT://a:1"}, "host:port"),
        ({"BOOTSTRAP_SERVERS": "a:99999"}, "host:port"),
        ({"APP_ID": "my site"}, "CELLGAUGE_APP_ID: .*letters"),
        ({"SOC_TOPIC": "cellgauge.measurements"}, "both named"),
        ({"SECURITY_PROTOCOL": "SASL_SSL"}, "needs sasl_username"),
        ({"SASL_PASSWORD": "hunter2"}, "needs security_protocol"),
        ({"SSL_CA_FILE": "ca.pem"}, "need security_protocol"),
        ({"CONFIG": "absent.toml"}, "absent.toml"),
    ],
)
def test_a_bad_variable_is_named_with_its_cause(variables, values, message):
    variables(**values)
    with pytest.raises(CellgaugeError, match=message) as caught:
        load_settings(Settings)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("app_id = depot", "not valid TOML.*line 1"),
        ('bootstrap_server = "a:1"', "Did you mean bootstrap_servers"),
        ('[kafka]\napp_id = "a"', r"under no \[heading\]"),
        ("partitions = 0", r"partitions in .*cellgauge\.toml: .*got 0"),
        ("sasl_password = 123456", r"sasl_password in .*string$"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(file, text, message):
    with pytest.raises(CellgaugeError, match=message):
        load_settings(Settings, config=file(text))


def test_a_password_has_no_flag_and_is_not_shown(variables, capsys):
    with pytest.raises(SystemExit):
        main(["serve", "--sasl-password", "x"])
    assert "No such option" in capsys.readouterr().err
    variables(SECURITY_PROTOCOL="sasl_ssl", SASL_USERNAME="gauge", SASL_PASSWORD="hunter2")
    assert "hunter2" not in repr(load_settings(Settings))


async def test_an_unknown_model_ends_serve_before_it_connects(tmp_path):
    with App(f"127.0.0.1:{free_port()}", tmp_path) as app:
        service = app.serve("--model", "no-such-cell")
        assert await service.exit_code() == 2
        assert "no-such-cell" in service.output()


def test_the_docs_list_every_setting_as_the_code_has_it():
    assert PAGE.read_text(encoding="utf-8") == up_to_date_page(), "run python -m tests.kafka.settings_page"
