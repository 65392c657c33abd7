"""Measured curves: the live link's error rates and goodput, over a range of levels and schemes."""

from testbed.measurement.job import MeasurementFailed, Update, measure_link
from testbed.measurement.plan import MeasurementInputError
from testbed.measurement.records import IdealPoint, MeasuredPoint
from testbed.measurement.result import Measurement

__all__ = [
    "IdealPoint",
    "MeasuredPoint",
    "Measurement",
    "MeasurementFailed",
    "MeasurementInputError",
    "Update",
    "measure_link",
]
