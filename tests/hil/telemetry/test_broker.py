import pytest

from hil.base.errors import InputError
from hil.loop.telemetry.broker import parse_broker
from hil.loop.telemetry.commands import decode, parse_command


def test_a_url_gives_port_topic_and_credentials(monkeypatch):
    monkeypatch.setenv("HIL_MQTT_PASSWORD", "hidden")
    broker = parse_broker("mqtts://a%40b@localhost/lab/bench-2/")
    assert (broker.port, broker.username, broker.password) == (8883, "a@b", "hidden")
    assert broker.topic_for("lung") == "lab/bench-2"
    assert "hidden" not in repr(broker)


def test_a_rigs_name_is_one_level_of_its_topic():
    levels = parse_broker("mqtt://localhost").topic_for("a/b #1+").split("/")
    assert (levels[0], levels[2:]) == ("vent-hil", ["a%2Fb%20%231%2B"])


@pytest.mark.parametrize(
    "url",
    [
        "localhost",
        "http://u:hidden@localhost",
        "mqtt://u:hidden@localhost:port",
        "mqtt://u:hidden/x@localhost",
        "mqtt://u:12/hidden@localhost",
        "mqtt://u:hidden#x@localhost",
        "mqtt://u:hidden@localhost/a/+",
        "mqtt://u:hidden@localhost/$SYS",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(cli, url):
    outcome = cli("run", "lung", "--fast", "--mqtt", url)
    assert outcome.status == 2
    assert "hidden" not in outcome.stderr


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"[" * 4000, "JSON object"),
        (b" " * 5000, "4096 bytes"),
        (b'{"command": "stpo"}', "Did you mean stop"),
        (b'{"command": "change"}', "needs 1 to"),
        (b'{"command": "stop", "version": 2}', "version"),
        (b'{"command": "change", "changes": {"patient": {"effort": {"path": "a"}}}}', "a file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_command_is_refused(payload, reason):
    with pytest.raises(InputError, match=reason):
        parse_command(decode(payload))
