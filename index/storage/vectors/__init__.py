"""A shard's vector index: FAISS files that are derived from its database, from which a search takes its shortlist."""
