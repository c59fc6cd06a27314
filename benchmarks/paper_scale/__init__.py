"""The paper's study on a large sample of its process; docs/paper.md has the commands."""
