"""From a query to a ranking: the shortlist, the passes in each shard, and the jobs built on them."""
