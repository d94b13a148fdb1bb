"""The awkward habits of real devices that can be switched on one by one. docs/emulator.md describes each."""

from enum import StrEnum


class Habit(StrEnum):
    # OpenConfig transponders
    COPIED_ESNR = "copied-esnr"
    STALE_WHEN_DARK = "stale-when-dark"
    POWER_IN_TENTHS = "power-in-tenths"
    NO_CHANNEL_ADMIN_STATE = "no-channel-admin-state"
    OFF_BY_DEFAULT = "off-by-default"
    GREY_PORTS = "grey-ports"
    # OpenROADM devices
    NO_SPAN_LOSS = "no-span-loss"
    NO_FRAME = "no-frame"
    DEVICE_LEVEL_PROFILES = "device-level-profiles"
    NO_XPONDER_LIST = "no-xponder-list"
    STRICT_100G = "strict-100g"
    ONE_WAY_ADD_DROP = "one-way-add-drop"
    # Any transponder
    LASER_STAYS_ON = "laser-stays-on"
    OSNR_WITHOUT_NLI = "osnr-without-nli"
    # SSH
    SSH_RSA_ONLY = "ssh-rsa-only"
    SHA1_KEX_ONLY = "sha1-kex-only"
    KEYBOARD_INTERACTIVE = "keyboard-interactive"
    # NETCONF
    BANNER = "banner"
    MALFORMED_TEXT = "malformed-text"
    BAD_NAMESPACE = "bad-namespace"
    NO_LOCK = "no-lock"
    MISSPELT_CAPABILITY = "misspelt-capability"
    BROKEN_CONFIRMED_COMMIT = "broken-confirmed-commit"
    BASE_1_0 = "base-1.0"
    NESTED_ERRORS = "nested-errors"
    ONE_OBJECT_PER_COMMIT = "one-object-per-commit"
    # gNMI
    GNMI_CHANGE_STAMPS = "gnmi-change-stamps"
    GNMI_PROTO_ONLY = "gnmi-proto-only"
    GNMI_CLIENT_CERTIFICATE = "gnmi-client-certificate"
    GNMI_NAMELESS_CERTIFICATE = "gnmi-nameless-certificate"
