"""The messages on the topics: how measurements are read and how answers are written."""

from cellgauge_service.wire.codec import Format, decode, encode, encode_frame, encode_sample
from cellgauge_service.wire.rejection import Reason, Rejection

__all__ = ["Format", "Reason", "Rejection", "decode", "encode", "encode_frame", "encode_sample"]
