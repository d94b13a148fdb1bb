"""What can go wrong with a device. Every message starts with the device's name."""

from typing import Self

from tightwave.planner.model.errors import TightwaveError


class DeviceError(TightwaveError):
    tag: str | None = None
    app_tag: str | None = None
    """The `error-tag` and `error-app-tag`, if the device answered with an rpc-error."""

    def __init__(self, device: str, cause: str) -> None:
        super().__init__(f"device {device}: {cause}")
        self.device, self.cause = device, cause

    def advising(self, advice: str) -> Self:
        """The same error, with a way out at the end of its message."""
        advised = type(self)(self.device, f"{self.cause}; {advice}")
        advised.tag, advised.app_tag = self.tag, self.app_tag
        return advised


class UnreachableError(DeviceError):
    """No connection, a lost one, or no reply in time. A request that was under way may or may not have applied."""


class AccessError(DeviceError):
    """The login was refused, or the host key is unknown or wrong."""


class LockedError(DeviceError):
    """Someone else holds the datastore's lock, or has uncommitted changes in the candidate."""


class RefusedError(DeviceError):
    """The device answered with an rpc-error. An edit of running may be half applied."""


class DriverError(DeviceError):
    """The device's driver is missing, ambiguous or faulty, or cannot do what is asked of it."""
