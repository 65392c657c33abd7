"""A whole testbed on one emulated radio of each SoapySDR family, through the real command."""

import pytest

from tests.needs import SOAPY
from tests.testbed.test_radios import exchange


@SOAPY
@pytest.mark.parametrize("lime_driver", [[], ["--set=relay.device=limesuiteng"]], ids=["lime", "limesuiteng"])
def test_files_cross_a_mix_of_the_three_families(pnc, tmp_path, ports, lime_driver):
    mixed = ["--set=a.radio=usrp-emulated", "--set=b.radio=bladerf-emulated", *lime_driver]
    result = exchange(pnc, tmp_path, 6000, "--config", "lime-emulated", *mixed, *ports)[1]()
    assert [result[key]["gaps"] for key in ("relay", "a_to_b", "b_to_a")] == [0, 0, 0]
