"""Tests of whether numbers have a given distribution, each with a known false-alarm rate."""
