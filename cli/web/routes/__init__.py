"""The API. Each route calls the same `Catalogue` method as the command does."""
