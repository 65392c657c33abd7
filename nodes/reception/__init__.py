"""From samples to frames: synchronisation, headers, payloads and soft combining."""
