"""The names that rules and pages share: the image methods, and the tables."""

from typing import NamedTuple


class Method(NamedTuple):
    modality: str
    label: str
    is_network: bool = False


METHODS = {
    "histoimage": Method("3g", "3γ histoimage"),
    "direct3g": Method("3g", "Direct3γ", True),
    "mlem_3g": Method("3g", "3γ MLEM"),
    "mlem_3g_smoothed": Method("3g", "smoothed 3γ MLEM"),
    "direct3g_plus": Method("3g", "Direct3γ+", True),
    "tof_mlem": Method("tof", "TOF MLEM"),
    "dip_tof": Method("tof", "DIP-TOF"),
    "tof_mlem_smoothed": Method("tof", "smoothed TOF MLEM"),
    "tof_unet": Method("tof", "TOF U-Net", True),
}
LABELS = {name: method.label for name, method in METHODS.items()}
NETWORKS = [name for name, method in METHODS.items() if method.is_network]
SMOOTHED = ["mlem_3g_smoothed", "tof_mlem_smoothed"]
TABLES = (
    "images",
    "lesions",
    "hallucination",
    "cuts",
    "ordering",
    "calibration",
    "engines",
    "transfer",
)
