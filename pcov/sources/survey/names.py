"""What the name of a survey's file says: its sample, whether it holds randoms, and whether it is reconstructed."""

import re
from dataclasses import dataclass
from pathlib import Path

from pcov.sources.survey.paths import CAP

# As in LRG_NGC_clustering.dat.fits, BGS_BRIGHT-21.5_SGC_3_clustering.IFTrecsym.ran.fits or QSO_0_full_HPmapcut.ran.h5
_DESI = re.compile(
    r"(?P<sample>.+?)(?:_(?:[NS]GC|[NS]))?(?P<number>_[0-9]+)?_(?P<stage>clustering|full\w*)"
    r"(?:\.(?P<algorithm>\w+))?\.(?P<role>dat|ran)\.(?P<format>\w+)(?:\.gz)?"
)
_RANDOMS = re.compile(r"(?<![a-z])ran(d|dom|doms)?[0-9]*(?![a-z])", re.IGNORECASE)
_GALAXIES = re.compile(r"(?<![a-z])(dat|data|galaxy|galaxies)(?![a-z])", re.IGNORECASE)
_SHIFTED = re.compile(r"(?<![a-z])(if?ftp?|mg)?rec(sym|iso|on)?(?![a-z])", re.IGNORECASE)
_NUMBER = re.compile(r"[_-]x?[0-9]+(?=_|\.[a-z]|$)", re.IGNORECASE)  # of a mock or a file of randoms, unlike -21.5
_RUN = re.compile(r"(?<![0-9.])(?<!\bv)(?<!sm)[0-9]+")  # in a folder's name; unlike v1.5, or recon_sm15


@dataclass(frozen=True)
class SurveyName:
    sample: tuple[str, ...]  # what its galaxies and randoms share, in every cap and mock
    is_randoms: bool
    algorithm: str  # of the reconstruction, if any
    is_desi: bool = False
    is_parent: bool = False  # DESI's "full" files hold every target, and are not for clustering

    @classmethod
    def of(cls, path: Path) -> "SurveyName":
        if desi := _DESI.fullmatch(path.name):
            is_randoms = desi["role"] == "ran"
            # Only randoms are numbered, so a number in a mock's name is part of its sample's.
            sample = desi["sample"] + ("" if is_randoms else desi["number"] or "")
            parts = sample, desi["stage"], desi["format"]
            return cls(parts, is_randoms, desi["algorithm"] or "", True, desi["stage"] != "clustering")
        name, shifted = path.name, _SHIFTED.search(path.name)
        for part in (_NUMBER, CAP, _RANDOMS, _GALAXIES, _SHIFTED):
            name = part.sub("_", name)
        words = tuple(re.findall(r"[A-Za-z0-9]+", name))
        return cls(words, bool(_RANDOMS.search(path.name)), shifted[0] if shifted else "")

    @property
    def tracers(self) -> tuple[str, ...]:
        """Of one of DESI's: BGS for BGS_BRIGHT-21.5, and LRG and ELG for LRG+ELG_LOPnotqso."""
        return tuple(re.split("[_-]", self.sample[0])[0].split("+")) if self.is_desi else ()


def suite_of(path: Path) -> str:
    """DESI uses the same names for its data, its blinded data and its mocks, and in each version of them."""
    return _RUN.sub("", CAP.sub("", str(path.parent))) if SurveyName.of(path).is_desi else ""
