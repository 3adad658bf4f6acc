# TRANSITION
from .query_words import QueryWords


class Listener(QueryWords):
    def with_words(self, query, stream=None, *, is_excerpt=False, transcribe):
        return self.for_query(query, stream, transcribe or None, is_excerpt=is_excerpt)

    def listening(self, query, stream):
        return self.for_query(query, stream, True, needs_times=True)

    def compared_words(self, source, model, *, transcribe):
        return self.for_comparison(source, transcribe or None, model)
