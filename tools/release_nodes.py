"""Runs the three nodes of whichever release this interpreter has installed, for `room_trials.py`.

Requests and replies are pickled on standard input and output. It uses only what release ba56d56 has.
"""

import pickle
import sys
from typing import Any

from nodes.link import Link
from nodes.process import make_node
from nodes.radios.base import Block
from nodes.settings import NODE_NAMES, Settings
from nodes.traffic import Traffic


def main() -> None:
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    nodes: dict[str, Any] = {}
    while True:
        try:
            name, *arguments = pickle.load(requests)
        except EOFError:
            return
        reply = None
        if name == "start":
            settings, frames = arguments
            link = Link.from_settings(Settings.model_validate(settings))
            nodes = {node: make_node(node, link, Traffic(frames)) for node in NODE_NAMES}
        else:
            bursts = nodes[name].process(Block(*arguments))
            reply = (
                [(b.count, b.samples, b.grid and (b.grid.origin_count, b.grid.step_samples)) for b in bursts],
                [status.model_dump_json() for status in nodes[name].take_statuses()],
            )
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
