import json
import sys

import pytest

from testbed.cli import main


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, which spares loading the kernels each time."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, exit_status=0):
        monkeypatch.setattr(sys, "argv", ["pnc", *map(str, arguments), "--json"])
        with pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr()
        assert (ended.value.code or 0) == exit_status, said.err
        return said.err if exit_status else json.loads(said.out)

    return run
