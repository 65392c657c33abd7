import re
from pathlib import Path

import pytest

from nodes.settings import Settings
from testbed.config import Override, load_config, schema
from testbed.config.files import MAX_CONFIG_BYTES, bundled_configs
from testbed.errors import InputError

TEXT = '# café\n[link]\norder = 8\ncarrier_hz = "2.4 GHz"\n\n[air]\nchannel = "block"\n'


def load(tmp_path, content, *assignments):
    path = tmp_path / "mine.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(str(path), map(Override.parse, assignments))


@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_make_a_link(name):
    assert load_config(name.upper()).build_link().capacity_bytes > 0


def test_loopback_has_its_flaws_on():
    air = load_config().settings.air
    radios = (air.relay, air.a, air.b)
    assert len({radio.ppm for radio in radios}) == len({radio.latency_samples for radio in radios}) == 3
    assert all(abs(radio.ppm) + radio.drift_ppm <= 25 and radio.dc_offset > 0 for radio in radios)


def test_a_file_overrides_the_defaults_key_by_key(tmp_path):
    config = load(tmp_path, '[a]\nradio = "air"\n[air.b]\nppm = 3\n')
    assert config.settings.a == Settings().a
    assert config.settings.air.b == Settings().air.b.model_copy(update={"ppm": 3.0})
    assert config.given_keys == {"a.radio", "air.b.ppm"}


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.upper(),
        TEXT.replace("\n", "  \n\t").replace('"block"', '" block "'),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
        TEXT.replace("8", '"8"').replace('"2.4 GHz"', "2400e6"),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, content):
    settings = load(tmp_path, content).settings
    assert (settings.link.order, settings.link.carrier_hz, settings.air.channel) == (8, 2.4e9, "block")


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("link.carrier_hz", "915 MHz", 915e6),
        ("link.carrier_hz", "'433.92mhz'", 433.92e6),
        ("link.sample_rate_hz", "2 MS/s", 2e6),
        ("air.a.start_s", "35 ms", 0.035),
        ("air.a.start_s", "20 µs", 20e-6),
        ("air.a.distance_m", "1.2 km", 1200),
        ("air.a.speed_kmh", "10 m/s", 36),
        ("air.a.ppm", "\N{MINUS SIGN}250 ppb", -0.25),
        ("air.a.leakage_db", "none", None),
        ("link.code", "DVBS2-Short-1/2", "dvbs2-short-1/2"),
        ("link.code", "Codes/Mine.alist", "Codes/Mine.alist"),
        ("air.pace", "False", False),
        ("air.seed", str(2**63 + 1), 2**63 + 1),
        ("air.address", "TCP://localhost:4000", "tcp://127.0.0.1:4000"),
    ],
)
def test_values_as_people_write_them(key, text, value):
    settings = load_config("loopback", [Override.parse(f" {key} = {text}")]).settings
    assert schema.value_of(settings, key) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[link]\nordr = 4", "did you mean link.order?"),
        ("[lnk]\norder = 4", "did you mean link?"),
        ("ebn0_db = 4", "did you mean air.ebn0_db?"),
        ("[a]\nppm = 4", "did you mean air.a.ppm?"),
        ("[air]\nebn0 = 4", "use air.ebn0_db"),
        ("[link]\ncarrier_mhz = 915", "use link.carrier_hz, which takes a frequency"),
        ('[link]\ncarrier_hz = "915 ms"', "\"915 MHz\", not '915 ms'"),
        ("[link]\ncarrier_hz = 915", "give it in hertz"),
        ("[link]\ncarrier_hz = 915 MHz", "line 2"),
        ("[link]\norder = 3", "link.order must be one of 2, 4, 8, 16, not 3"),
        ("[link]\norder = 4\nOrder = 8", "link.order is set twice"),
        ("", "sets nothing"),
        ("link = 4", "link is a section"),
        ("[air]\nebn0_db = nan", "air.ebn0_db must be decibels"),
        ("[air]\nebn0_db = true", "air.ebn0_db must be decibels"),
        ('[air]\nebn0_db = "9,5"', "air.ebn0_db must be decibels"),
        ("[air]\nebn0_db = 101", "less than or equal to 100, not 101"),
        ("[air]\nseed = 1.5", "whole number"),
        ("version = 2\n[future]\nkey = 1", "upgrade pnc-testbed"),
        ('[air]\naddress = "ipc://air"', "must be tcp://host:port"),
        ('[air]\naddress = "tcp://*:4000"', "must be tcp://host:port"),
        ('[air]\naddress = "tcp://127.0.0.1:70000"', "must be tcp://host:port"),
        ('[air]\naddress = "tcp://localhost:27811"', "air.address and relay.telemetry are both"),
        (TEXT.encode("latin-1"), "line 1: not UTF-8"),
        pytest.param("#" * (MAX_CONFIG_BYTES + 1), "64 KiB limit", id="too large"),
        pytest.param("x = " + "[" * 5000, "mine.toml", id="too deep"),
    ],
)
def test_a_mistake_is_named_with_its_mend(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, content)


def test_an_unknown_name_lists_the_bundled_configs():
    with pytest.raises(InputError, match="loopback"):
        load_config("lopback")


def test_every_key_is_in_the_reference():
    page = (Path(__file__).parents[3] / "docs" / "configuration.md").read_text()
    assert [key for key in schema.fields() if f"`{key.rpartition('.')[2]}`" not in page] == []
