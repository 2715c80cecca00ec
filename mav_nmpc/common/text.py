"""Turns the bytes of a user's file into text."""

import json


def decode_text(data: bytes, errors: str = "replace") -> str:
    """UTF-8, UTF-16 or UTF-32, which JSON and YAML tell apart by the first bytes."""
    return data.decode(json.detect_encoding(data), errors)
