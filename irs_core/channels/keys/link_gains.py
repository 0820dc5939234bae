"""The keys `channels.NAME.gain_db`, by which a point sets the gain of a link from files or from a generator."""

from typing import Any

from irsexp_base.settings import Settings, setting

GAIN: dict[str, Any] = {"ge": -400, "le": 400}


class LinkGain(Settings):
    gain_db: float | None = setting(
        None, "Gain", "dB", "A power gain on the whole link, in place of the `gain_db` of its table.", **GAIN
    )


def _gain_of(name: str) -> Any:
    return setting(LinkGain(), name, "", f"The gain of the link {name}.")


class LinkGains(Settings):
    bs_to_irs: LinkGain = _gain_of("bs_to_irs")
    bs_to_info: LinkGain = _gain_of("bs_to_info")
    bs_to_energy: LinkGain = _gain_of("bs_to_energy")
    bs_to_d2d: LinkGain = _gain_of("bs_to_d2d")
    irs_to_info: LinkGain = _gain_of("irs_to_info")
    irs_to_energy: LinkGain = _gain_of("irs_to_energy")
    irs_to_d2d: LinkGain = _gain_of("irs_to_d2d")
    d2d_to_irs: LinkGain = _gain_of("d2d_to_irs")
    d2d_to_info: LinkGain = _gain_of("d2d_to_info")
    d2d_to_energy: LinkGain = _gain_of("d2d_to_energy")
    d2d_to_d2d: LinkGain = _gain_of("d2d_to_d2d")
    bs_via_irs_to_info: LinkGain = _gain_of("bs_via_irs_to_info")
    bs_via_irs_to_energy: LinkGain = _gain_of("bs_via_irs_to_energy")

    @property
    def given_db(self) -> dict[str, float]:
        """The gains that are set, by link."""
        return {name: link.gain_db for name, link in self if link.gain_db is not None}


def gain_key(link_name: str) -> str:
    return f"channels.{link_name}.gain_db"
