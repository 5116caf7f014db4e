"""Kafka message values, in and out."""

from .decoding import decode_messages, decode_output
from .encoding import encode_messages

__all__ = ["decode_messages", "decode_output", "encode_messages"]
