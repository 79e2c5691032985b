"""What those who write miniSEED and those who read it must agree on."""

TIME_IS_QUESTIONABLE = 0b10
"""The record flag, as libmseed numbers it for both versions of the format."""
