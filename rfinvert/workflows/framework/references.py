"""The works that a methods paragraph may cite, as text and as BibTeX."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from rfinvert.core.version import __version__
from rfinvert.io.results.paper_tables import tex


class Work(NamedTuple):
    """`authors` are each "Surname, Initials", parted by "; ". A thesis has no volume."""

    authors: str
    year: int
    title: str
    source: str
    volume: str = ""
    pages: str = ""
    doi: str = ""

    @property
    def surnames(self) -> list[str]:
        return [name.partition(",")[0] for name in self.authors.split("; ")]

    @property
    def cited_as(self) -> str:
        names = self.surnames
        return f"{f'{names[0]} et al.' if names[2:] else ' and '.join(names)} ({self.year})"

    def __str__(self) -> str:
        first, *others = self.authors.split("; ")
        names = [first, *(" ".join(reversed(name.split(", "))) for name in others)]
        authors = f"{', '.join(names[:-1])} and {names[-1]}" if others else first
        source = f"{self.source} {self.volume}" if self.volume else f"PhD thesis, {self.source}"
        where = ", ".join(filter(None, [source, self.pages, self.doi and f"doi:{self.doi}"]))
        return f"{authors} ({self.year}). {self.title}. {where}."

    def bibtex(self) -> str:
        key = unicodedata.normalize("NFKD", self.surnames[0]).lower()
        fields = {
            "author": tex(self.authors.replace("; ", " and ")),
            # The braces keep a style from lowering its capitals.
            "title": f"{{{tex(self.title)}}}",
            "journal" if self.volume else "school": tex(self.source),
            "year": str(self.year),
            "volume": self.volume,
            "pages": tex(self.pages),
            "doi": self.doi,
        }
        kind = "article" if self.volume else "phdthesis"
        return _entry(kind, f"{re.sub('[^a-z]', '', key)}{self.year}", fields)


def _entry(kind: str, key: str, fields: dict[str, str]) -> str:
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
    return f"@{kind}{{{key},\n{lines}}}\n"


_BSSA, _GJI, _JGR = "Bull. Seismol. Soc. Am.", "Geophys. J. Int.", "J. Geophys. Res."
# fmt: off
WORKS = (
    Work("Clayton, R. W.; Wiggins, R. A.", 1976,
         "Source shape estimation and deconvolution of teleseismic bodywaves",
         "Geophys. J. R. Astron. Soc.", "47", "151–177"),
    Work("Foreman-Mackey, D.; Hogg, D. W.; Lang, D.; Goodman, J.", 2013, "emcee: the MCMC hammer",
         "Publ. Astron. Soc. Pac.", "125", "306–312", "10.1086/670067"),
    Work("Green, P. J.", 1995,
         "Reversible jump Markov chain Monte Carlo computation and Bayesian model determination",
         "Biometrika", "82", "711–732", "10.1093/biomet/82.4.711"),
    Work("Helffrich, G.", 2006,
         "Extended-time multitaper frequency domain cross-correlation receiver-function estimation",
         _BSSA, "96", "344–347"),
    Work("Kennett, B. L. N.; Engdahl, E. R.; Buland, R.", 1995,
         "Constraints on seismic velocities in the Earth from traveltimes",
         _GJI, "122", "108–124", "10.1111/j.1365-246X.1995.tb03540.x"),
    Work("Lekić, V.; Fischer, K. M.", 2013,
         "Contrasting lithospheric signatures across the western United States revealed by Sp "
         "receiver functions",
         "Earth Planet. Sci. Lett.", "402", "90–98", "10.1016/j.epsl.2013.11.026"),
    Work("Lekić, V.; French, S. W.; Fischer, K. M.", 2011,
         "Lithospheric thinning beneath rifted regions of southern California",
         "Science", "334", "783–787", "10.1126/science.1208898"),
    Work("Lewis, J. L.; Day, S. M.; Magistrale, H.; Castro, R. R.; Astiz, L.; Rebollar, C.; "
         "Eakins, J.; Vernon, F. L.; Brune, J. N.", 2001,
         "Crustal thickness of the Peninsular Ranges and Gulf Extensional Province in the "
         "Californias", _JGR, "106", "13599–13611"),
    Work("Ligorría, J. P.; Ammon, C. J.", 1999,
         "Iterative deconvolution and receiver-function estimation",
         _BSSA, "89", "1395–1400", "10.1785/BSSA0890051395"),
    Work("Reeves, Z.; Lekić, V.; Schmerr, N.; Kohler, M.; Weeraratne, D.", 2015,
         "Lithospheric structure across the California Continental Borderland from receiver "
         "functions", "Geochem. Geophys. Geosyst.", "16", doi="10.1002/2014GC005617"),
    Work("Schimmel, M.; Paulssen, H.", 1997,
         "Noise reduction and detection of weak, coherent signals through phase-weighted stacks",
         _GJI, "130", "497–505", "10.1111/j.1365-246X.1997.tb05664.x"),
    Work("Yan, Z.", 2007, "Regional mapping of the crustal structure in southern California",
         "California Institute of Technology"),
    Work("Yu, Y.; Song, J.; Liu, K. H.; Gao, S. S.", 2015,
         "Determining crustal structure beneath seismic stations overlying a low-velocity "
         "sedimentary layer using receiver functions",
         f"{_JGR} Solid Earth", "120", "3208–3218", "10.1002/2014JB011610"),
    Work("Zhu, L.; Kanamori, H.", 2000,
         "Moho depth variation in southern California from teleseismic receiver functions",
         _JGR, "105", "2969–2980", "10.1029/1999JB900322"),
)
# fmt: on


def cited(paragraphs: Iterable[str]) -> list[Work]:
    text = " ".join(word for paragraph in paragraphs for word in paragraph.split())
    return [work for work in WORKS if work.cited_as in text]


def citations(paragraphs: Iterable[str]) -> list[str]:
    return list(map(str, cited(paragraphs)))


def bibtex(paragraphs: Iterable[str]) -> str:
    """The works that the paragraphs cite, and this program."""
    title = "{rfinvert: calibrated posterior distributions from seismic receiver functions}"
    own = _entry(
        "misc", "rfinvert", {"key": "rfinvert", "title": title, "note": f"Version {__version__}"}
    )
    return "\n".join([*(work.bibtex() for work in cited(paragraphs)), own])
