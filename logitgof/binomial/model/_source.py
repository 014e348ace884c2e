"""Stored fits name this module. The class lives in `sources`."""

from logitgof.sources._source import Source

__all__ = ["Source"]
