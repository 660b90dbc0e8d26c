"""Coursework handouts: reading one, running it apart from its tests, and a student's check before handing in."""

from ruinlib.handout.self_check import check

__all__ = ["check"]
