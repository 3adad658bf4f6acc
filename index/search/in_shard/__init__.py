"""The four searches within one shard, up to their first pass. Each answers one kind of request."""
