"""What an OpenConfig transponder reports of its light, with the rounding and the habits of real ones."""

from collections.abc import Collection
from statistics import NormalDist

from tightwave.emulator.api import DARK_DBM, Carrier, Habit, Mode, Node, Reading, decimal, pre_fec_ber
from tightwave.emulator.datastore.tree import Fixed, Uint64
from tightwave.emulator.devices.openconfig.components import instant
from tightwave.planner.model.units import snr_to_osnr_db, to_db

_UNLOCKED = {"esnr": Fixed(instant(0)), "q-value": Fixed(instant(0)), "pre-fec-ber": Fixed(instant(0.5))}
_STALE = {"q-value": Fixed(instant(18)), "pre-fec-ber": Fixed(instant(0))}
_NEVER_LIT = Fixed(instant(-100))
_STALE_DARK_DBM = -40


class Figures:
    """The state leaves of one device's transmitters and receivers."""

    def __init__(self, habits: Collection[Habit], realistic: bool) -> None:
        self._habits, self._realistic = habits, realistic
        self._digits = 1 if realistic else 2
        self._stale = Habit.STALE_WHEN_DARK in habits
        self._dark = Fixed(instant(_STALE_DARK_DBM if self._stale else DARK_DBM))
        self._last: dict[tuple[str, str], Node] = {}

    def powers(self, carrier: Carrier | None, reading: Reading | None) -> Node:
        return {
            "output-power": instant(carrier.power_dbm, self._digits) if carrier else self._dark,
            "input-power": instant(reading.input_dbm, self._digits) if reading else self._dark,
        }

    def osnr(self, port: str, carrier: Carrier | None, reading: Reading | None) -> Node:
        if not (carrier and reading):
            return {"osnr": self._last.get((port, "osnr"), _NEVER_LIT) if self._stale else instant(0)}
        return {"osnr": self._remember(port, "osnr", self._osnr_db(reading, carrier.mode))}

    def quality(self, port: str, carrier: Carrier | None, reading: Reading | None) -> Node:
        """ESNR, Q and BER, which a carrier and its OTN channel hold under the same names."""
        if not (carrier and reading):
            return {"esnr": self._last.get((port, "esnr"), _NEVER_LIT)} | _STALE if self._stale else _UNLOCKED
        ber = pre_fec_ber(reading, carrier.mode)
        copied = Habit.COPIED_ESNR in self._habits
        esnr_db = self._osnr_db(reading, carrier.mode) if copied else reading.receiver_snr_db
        return {
            "esnr": self._remember(port, "esnr", esnr_db),
            "q-value": instant(2 * to_db(-NormalDist().inv_cdf(ber)), self._digits),
            "pre-fec-ber": {"instant": decimal(float(f"{ber:.4g}") if self._realistic else ber, 18)},
            "fec-uncorrectable-blocks": Uint64(0 if reading.error_free else 1),
        }

    def _osnr_db(self, reading: Reading, mode: Mode) -> float:
        linear_db = reading.linear_snr_db if Habit.OSNR_WITHOUT_NLI in self._habits else None
        return snr_to_osnr_db(reading.line_snr_db if linear_db is None else linear_db, mode.baud_gbd)

    def _remember(self, port: str, figure: str, value_db: float) -> Node:
        self._last[port, figure] = shown = instant(value_db, self._digits)
        return shown
