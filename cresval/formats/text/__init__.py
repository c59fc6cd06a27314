"""What the text formats share: chunks, tokens and numbers, and splicing in new weights."""
