"""The public home of `EndpointModel`, which needs the `hosted` extra."""

from .models.endpoint import EndpointModel

__all__ = ["EndpointModel"]
