"""The API. Each route calls the same `Catalogue` method as the command does.

A route's docstring is its description in ``/openapi.json``, which is the API's reference.
"""
