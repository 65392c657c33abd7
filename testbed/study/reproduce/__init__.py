"""The paper's tables and figures beside ours. Each part is one function from a `Lab` to its sections."""
