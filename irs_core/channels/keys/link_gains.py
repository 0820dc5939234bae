"""The keys `channels.NAME.gain_db`, by which a point sets the gain of a link from files or from a generator."""

from typing import Any

from irsexp_base.settings import Settings, setting

GAIN: dict[str, Any] = {"ge": -400, "le": 400}


class LinkGain(Settings):
    gain_db: float | None = setting(
        None, "Gain", "dB", "A power gain on the whole link, in place of the `gain_db` of its table.", **GAIN
    )


class LinkGains(Settings):
    bs_to_irs: LinkGain = LinkGain()
    bs_to_info: LinkGain = LinkGain()
    bs_to_energy: LinkGain = LinkGain()
    bs_to_d2d: LinkGain = LinkGain()
    irs_to_info: LinkGain = LinkGain()
    irs_to_energy: LinkGain = LinkGain()
    irs_to_d2d: LinkGain = LinkGain()
    d2d_to_irs: LinkGain = LinkGain()
    d2d_to_info: LinkGain = LinkGain()
    d2d_to_energy: LinkGain = LinkGain()
    d2d_to_d2d: LinkGain = LinkGain()
    bs_via_irs_to_info: LinkGain = LinkGain()
    bs_via_irs_to_energy: LinkGain = LinkGain()

    @property
    def given_db(self) -> dict[str, float]:
        """The gains that are set, by link."""
        return {name: link.gain_db for name, link in self if link.gain_db is not None}


def gain_key(link_name: str) -> str:
    return f"channels.{link_name}.gain_db"
