"""Generic modes for a network file that lists none."""

from tightwave.planner.model.mode import Mode

# Rate at 32 GBd, modulation, code rate, and the hard-decision limit of Gray-coded QAM plus 1.5 dB.
_FORMATS = (
    (50, "PM-QPSK", 0.41, 2.09),
    (100, "PM-QPSK", 0.82, 7.19),
    (150, "PM-16QAM", 0.62, 10.64),
    (200, "PM-16QAM", 0.82, 13.58),
    (250, "PM-64QAM", 0.68, 16.95),
    (300, "PM-64QAM", 0.82, 19.23),
)

DEFAULT_MODES = tuple(
    Mode(
        id=f"{baud_gbd}GBd-{rate_gbps * baud_gbd // 32}G",
        modulation=modulation,
        code_rate=code_rate,
        baud_gbd=baud_gbd,
        width_ghz=width_ghz,
        rate_gbps=rate_gbps * baud_gbd / 32,
        required_snr_db=required_snr_db,
    )
    for baud_gbd, width_ghz in ((32, 50), (64, 75))
    for rate_gbps, modulation, code_rate, required_snr_db in _FORMATS
)
