"""Measuring songkin on labelled data sets."""
